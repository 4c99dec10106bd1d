"""What all of the pages' routes have in common: a limit on each address, and errors as pages."""

import ipaddress
import logging
import math
import time
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from gateway.public.posts import Unreadable
from gateway.public.rendering import notice
from gateway.rates import Rates
from stockpot.errors import NotFound, StockpotError, TooFrequent, TooLarge, Unavailable

log = logging.getLogger(__name__)

REQUESTS_OF_AN_ADDRESS, POSTS_OF_A_SENDER, POSTS_OF_A_FORM = 50, 2, 20  # a second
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


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            try:
                request.app.state.page_rates.admit(request, self.path)
                return await handle(request)
            except StockpotError as error:
                return _refusal(request, error)

        return handle_as_page


def _refusal(request: Request, error: StockpotError) -> Response:
    match error:
        case NotFound():
            return notice(request, 404, "There is no such page", "Check that the address is complete.")
        case TooFrequent():
            seconds = math.ceil(error.retry_after)
            response = notice(request, 429, "Too many requests", f"Nothing was sent. Try again in {seconds} s.")
        case Unavailable():
            log.warning("A page could not be served: %s", error.message)
            seconds, response = 1, notice(request, 503, "This is not available just now", "Try again in a moment.")
        case TooLarge() | Unreadable():
            status = 413 if isinstance(error, TooLarge) else 422
            return notice(request, status, "This was not sent", f"{error.message} Go back to change it.")
        case _:
            log.warning("What a page posted was refused: %r", error.message)
            return notice(request, 422, "This was not sent", "It cannot be taken. Tell whoever gave you the link.")
    response.headers["Retry-After"] = str(seconds)
    return response


def page_router(tag: str) -> APIRouter:
    responses: dict[int | str, dict[str, Any]] = {"4XX": _A_PAGE, "5XX": _A_PAGE}
    return APIRouter(tags=[tag], route_class=_PageRoute, default_response_class=HTMLResponse, responses=responses)
