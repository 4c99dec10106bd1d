"""Fetches all the pages of a listing. Each is noted in the store, so that a later attempt goes on after it."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from itertools import count

from pydantic import BaseModel, ConfigDict, Field

from activities.builtin.web.parts import links
from activities.builtin.web.parts.bookmarks import Bookmarks, Page
from stockpot import ComponentError, Context
from stockpot.egress import web
from stockpot.egress.fields import FormStyle
from stockpot.egress.targets import Target
from stockpot.errors import ExpressionError
from stockpot.language.catalogue import Evaluates
from stockpot.language.own_expressions import value_of
from stockpot.values import Json, check_shape, check_size, limits, preview, shape_of, size_of
from stockpot.values.durations import format_duration

EXPRESSIONS = Evaluates(keys=("next", "items"), names=("body", "headers", "page"))
PAGE_SECONDS = 300

_KEY = b"Idempotency-Key"


class Paginate(BaseModel):
    model_config = ConfigDict(extra="forbid")

    next: str | dict[str, Json] | None = None
    items: str = "body"
    max: int = Field(1_000, ge=1, le=100_000)


@dataclass
class Listing:
    settings: Paginate
    first: web.Request
    style: FormStyle
    exchange: Callable[[web.Request], AbstractAsyncContextManager[web.Reply]]
    ctx: Context

    async def items(self, sent: Json) -> list[Json]:
        """`sent` is what the request's body was made of."""
        asked = [self.first.method, str(self.first.target), sent, self.settings.next, self.settings.items]
        notes, gathered, url = await Bookmarks.read(self.ctx, asked), _Gathered(), str(self.first.target)
        has_advanced = False
        for number in count(1):
            self._check(url, number, gathered)
            noted = notes.page(number, url)
            try:
                gathered.add(page := noted or await self._fetch(url, number))
            except ComponentError as error:
                error._came_after_progress = has_advanced
                raise
            if page["next"] is None:
                break
            if not noted:
                await notes.add(number, page)
                has_advanced = True
            url = page["next"]
        await notes.forget()
        return gathered.items

    def _check(self, url: str, number: int, gathered: "_Gathered") -> None:
        if earlier := gathered.numbers.get(links.identity(url)):
            raise ComponentError(
                f"After page {number - 1}, the next page is page {earlier} again. Let `paginate.next` give null at the "
                "end, as in `{'after': body.cursor} if body.has_more`.",
                code="repeated_page",
            )
        if number > self.settings.max:
            raise ComponentError(
                f"There are more pages than `paginate.max`, which is {self.settings.max:,}. Raise it, or stop early in "
                f"`paginate.next`, as in `… if page < {self.settings.max}`.",
                code="too_many_pages",
                details={"pages": number - 1, "items": len(gathered.items)},
            )

    async def _fetch(self, url: str, number: int) -> Page:
        request = self.first if number == 1 else self._request(Target.parse(url), number)
        try:
            async with asyncio.timeout(PAGE_SECONDS), self.exchange(request) as reply:
                body = await web.read_body(reply, self.ctx.log)
        except TimeoutError:
            message = f"Page {number} took longer than {format_duration(PAGE_SECONDS)}."
            raise ComponentError(message, code="timeout", retry=True) from None
        # On a thread, since an expression may take seconds, and the event loop has heartbeats to send.
        items, following = await asyncio.to_thread(self._read, reply, body, number)
        after = links.url_of(following, request.target, reply.request.target, self.style)
        if after is None and number == 1 and (lack := await asyncio.to_thread(self._lack, reply, body)):
            self.ctx.log(f"The listing ends after one page, perhaps only because of this in `next`: {lack}", "warning")
        return Page(url=url, items=items, next=after)

    def _request(self, target: Target, number: int) -> web.Request:
        request = self.first.to(target)
        if target.origin != self.first.target.origin:
            self.ctx.log(f"Page {number} is at another origin, so it is asked for without the node's headers and body.")
            return request.as_get()
        key = request.header(_KEY)
        return request.with_header(_KEY, b"%b-%d" % (key, number)) if key else request

    def _read(self, reply: web.Reply, body: Json, number: int) -> tuple[list[Json], Json]:
        names, place = _names(reply, body, number), "items"
        try:
            items = None if body is None else value_of(self.settings.items, names)
            if not isinstance(items, list | None):
                message = f"`paginate.items` gave {preview(items)} for page {number}, but should give a list"
                raise ComponentError(f"{message}, as in `items: body.data`.", code="bad_page")
            if self.settings.next is None:
                return items or [], links.next_in(reply.headers.get("link", ""))
            place = "next"
            return items or [], self._following(names)
        except ExpressionError as error:
            raise ExpressionError(f"`paginate.{place}`, on page {number}: {error.message}") from None

    def _following(self, names: dict[str, Json]) -> Json:
        """A fixed value beside a cursor, as in `{cursor: body.next, limit: 200}`, does not keep the listing going."""
        written = self.settings.next
        following = value_of(written, names, missing_is_null=True)
        computed = (
            [following[key] for key in written if isinstance(written[key], str)] if isinstance(written, dict) else []
        )
        return None if computed and all(map(links.is_nothing, computed)) else following

    def _lack(self, reply: web.Reply, body: Json) -> str | None:
        """A misspelled field looks like a last page."""
        try:
            value_of(self.settings.next, _names(reply, body, 1))
        except ExpressionError as error:
            return error.message
        return None


def _names(reply: web.Reply, body: Json, number: int) -> dict[str, Json]:
    return {"body": body, "headers": dict(reply.headers), "page": number}


class _Gathered:
    """Fails at the page that takes the items over an output's limits, not after the last."""

    def __init__(self) -> None:
        self.items: list[Json] = []
        self.numbers: dict[tuple[str, ...], int] = {}
        self._size = self._parts = 1

    def add(self, page: Page) -> None:
        number = self.numbers[links.identity(page["url"])] = len(self.numbers) + 1
        if items := page["items"]:
            what = f"The list of items, after page {number},"
            shape = shape_of(items, what, limits.JSON_PARTS)
            self._parts += shape.parts - 1
            check_shape(shape._replace(parts=self._parts), what, limits.JSON_PARTS)
            self._size = check_size(self._size + size_of(items) - 1, what)
            self.items += items
