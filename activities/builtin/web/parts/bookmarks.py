"""The pages of a listing that earlier attempts have fetched."""

import uuid
from dataclasses import dataclass
from typing import TypedDict

from stockpot import Context
from stockpot.values import Json

_LISTING = "listing"


class Page(TypedDict):
    url: str
    items: list[Json]
    next: str | None


@dataclass
class Bookmarks:
    _ctx: Context
    _notes: dict[str, Json]
    _listing: dict[str, Json]
    _is_stored: bool

    @classmethod
    async def read(cls, ctx: Context, asked: Json) -> "Bookmarks":
        """`runs retry` keeps the key of a node whose request has changed, and then its pages are of no use.

        That shows on the first attempt. On later ones only `now` can have changed, which is no reason to start over.
        """
        notes = await ctx._notes()
        earlier = notes.get(_LISTING)
        if earlier and (ctx.attempt > 1 or earlier["asked"] == asked):
            return cls(ctx, notes, earlier, True)
        listing = {"id": uuid.uuid4().hex[:8], "asked": asked}
        if earlier:
            await ctx._note(_LISTING, listing)
        return cls(ctx, {}, listing, bool(earlier))

    def page(self, number: int, url: str) -> Page | None:
        page: Page | None = self._notes.get(self._name(number))
        return page if page and (number == 1 or page["url"] == url) else None

    async def add(self, number: int, page: Page) -> None:
        if not self._is_stored:
            await self._ctx._note(_LISTING, self._listing)
            self._is_stored = True
        await self._ctx._note(self._name(number), page)

    async def forget(self) -> None:
        if self._is_stored:
            await self._ctx._forget_notes()

    def _name(self, number: int) -> str:
        return f"{self._listing['id']} {number}"
