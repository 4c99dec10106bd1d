"""What all of the pages' routes have in common: a limit on each address, and errors fit for strangers."""

import ipaddress
import logging
import math
import time
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from gateway.problems import RESPONSES, problem
from gateway.public.posts import Unreadable
from gateway.public.rendering import HEADERS, notice
from gateway.rates import Rates
from stockpot.errors import Invalid, NotFound, StockpotError, TooFrequent, TooLarge, Unavailable

log = logging.getLogger(__name__)

REQUESTS_OF_AN_ADDRESS, POSTS_OF_A_SENDER, POSTS_OF_A_FORM = 50, 2, 20  # a second
_NOT_SENT = "This was not sent"
_A_PAGE = {"description": "A page that says what is wrong", "content": {"text/html": {"schema": {"type": "string"}}}}


class PageRates:
    """Apart from those of keys and webhooks, which strangers must not be able to use up or crowd out."""

    def __init__(self, most: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._addresses, self._senders, self._forms = (
            Rates(min(rate, most), clock) for rate in (REQUESTS_OF_AN_ADDRESS, POSTS_OF_A_SENDER, POSTS_OF_A_FORM)
        )

    def admit(self, request: Request, kind: str) -> None:
        self._addresses.admit(f"{kind} {_address(request)}")

    def admit_post(self, request: Request, form: str) -> None:
        """The sender comes first, so that what one is refused costs the others nothing."""
        self._senders.admit(f"{form} {_address(request)}")
        self._forms.admit(form)


def _address(request: Request) -> str:
    """With IPv6, one subscriber has a whole /64."""
    try:
        address = ipaddress.ip_address(request.client.host if request.client else "")
    except ValueError:
        return "unknown"
    if isinstance(address, ipaddress.IPv6Address):
        return str(address.ipv4_mapped or int(address) >> 64)
    return str(address)


class _Refusal(NamedTuple):
    status: int
    code: str
    title: str
    text: str
    retry_after: int | None = None


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            try:
                request.app.state.page_rates.admit(request, self.path)
                return await handle(request)
            except StockpotError as error:
                refusal = _refusal(error)
            response = self._shown(request, refusal)
            if refusal.retry_after is not None:
                response.headers["Retry-After"] = str(refusal.retry_after)
            return response

        return handle_as_page

    def _shown(self, request: Request, refusal: _Refusal) -> Response:
        advice = " Go back to change it." if refusal.code in (TooLarge.code, Invalid.code) else ""
        return notice(request, refusal.status, refusal.title, refusal.text + advice)


class _ScriptRoute(_PageRoute):
    def _shown(self, request: Request, refusal: _Refusal) -> Response:
        detail = refusal.text if refusal.title == _NOT_SENT else f"{refusal.title}. {refusal.text}"
        return problem(refusal.status, refusal.code, detail, headers=HEADERS)


def _refusal(error: StockpotError) -> _Refusal:
    match error:
        case NotFound():
            return _Refusal(404, NotFound.code, "There is no such page", "Check that the address is complete.")
        case TooFrequent():
            seconds = math.ceil(error.retry_after)
            text = f"Nothing was sent. Try again in {seconds} s."
            return _Refusal(429, TooFrequent.code, "Too many requests", text, seconds)
        case Unavailable():
            log.warning("A page could not be served: %s", error.message)
            return _Refusal(503, Unavailable.code, "This is not available just now", "Try again in a moment.", 1)
        case TooLarge():
            return _Refusal(413, TooLarge.code, _NOT_SENT, error.message)
        case Unreadable():
            return _Refusal(422, Invalid.code, _NOT_SENT, error.message)
    log.warning("What a page posted was refused: %r", error.message)
    return _Refusal(422, "refused", _NOT_SENT, "It cannot be taken. Tell whoever gave you the link.")


def page_router(tag: str) -> APIRouter:
    responses: dict[int | str, dict[str, Any]] = {"4XX": _A_PAGE, "5XX": _A_PAGE}
    return APIRouter(tags=[tag], route_class=_PageRoute, default_response_class=HTMLResponse, responses=responses)


def script_router(tag: str) -> APIRouter:
    """For what a page's script asks. Its errors are problem documents, which tell no more than a page would."""
    return APIRouter(tags=[tag], route_class=_ScriptRoute, responses=RESPONSES)
