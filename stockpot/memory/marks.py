"""How `dedupe` tells one item from another."""

import base64
import hashlib
import json
from collections.abc import Iterable

from stockpot.errors import BadValue
from stockpot.values import Json, dig, preview

_CANONICAL = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def identities(items: list[Json], by: str | None) -> list[Json]:
    return [_identity(item, by, index) for index, item in enumerate(items)] if by else items


def _identity(item: Json, by: str, index: int) -> Json:
    try:
        found = dig(item, by)
    except LookupError:
        found = None
    if found is None:  # or all such items would count as one
        raise BadValue(
            f"with.items.{index} has no value at `{by}`: it is {preview(item)}. No item was taken. "
            "Change `by`, or leave such items out with `selectattr`."
        )
    return found


def marks_of(identities: Iterable[Json]) -> list[str]:
    """They are stored, so a change here would make every recipe forget what it has taken."""
    return [mark_of(_CANONICAL(_plain(each))) for each in identities]


def mark_of(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()[:12]).decode()


def _plain(value: Json) -> Json:
    """JSON has one kind of number, and a service may write the same one as 1 or as 1.0."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
