import asyncio
from collections.abc import Iterator

from stockpot import Context, component
from stockpot.errors import LimitExceeded
from stockpot.language.catalogue import Flaw
from stockpot.memory.marks import identities, marks_of
from stockpot.memory.settings import check_key_and_ttl, flaws_of_key_and_ttl, without_secrets
from stockpot.memory.takings import Taking
from stockpot.values import Json, limits, preview
from stockpot.values.durations import Duration


def _flaws(settings: dict[str, Json]) -> Iterator[Flaw]:
    yield from flaws_of_key_and_ttl(settings)
    by = settings.get("by")
    if by is ...:
        yield "by", "It should be a path within each item, such as `id`. An expression is worked out only once."
    elif isinstance(by, str) and ("" in by.split(".") or "[" in by):
        yield "by", f"{preview(by)} is not a dotted path. Write it like `id`, `author.email` or `tags.0`."


@component(data=False, pure=True, check=_flaws)
async def dedupe(
    items: list[Json], by: str | None = None, key: str | None = None, ttl: Duration | None = None, *, ctx: Context
) -> list[Json]:
    """Drops duplicates: gives the items that no earlier run of the recipe has taken, and remembers them."""
    check_key_and_ttl(key, ttl)
    if len(items) > limits.FOREACH_ITEMS:
        raise LimitExceeded(
            f"with.items has {len(items):,} items, which is over the limit of {limits.FOREACH_ITEMS:,} at a time. "
            "Take them a page at a time, in a `loop`."
        )
    marks = await asyncio.to_thread(lambda: marks_of(without_secrets(identities(items, by))))
    taken = set(await ctx._take_items(Taking(marks, key, ttl)))
    first: dict[str, Json] = {}
    for mark, item in zip(marks, items, strict=True):
        if mark in taken:
            first.setdefault(mark, item)
    return list(first.values())
