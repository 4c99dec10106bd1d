"""The tokens that calls of a model have used."""

from typing_extensions import TypedDict


class Usage(TypedDict):
    input_tokens: int | None
    output_tokens: int | None


NO_USAGE: Usage = {"input_tokens": None, "output_tokens": None}


def added(one: Usage, other: Usage) -> Usage:
    """A case's mock may leave a count out."""
    return {
        "input_tokens": total(one["input_tokens"], other.get("input_tokens")),
        "output_tokens": total(one["output_tokens"], other.get("output_tokens")),
    }


def total(count: int | None, more: int | None) -> int | None:
    """Null only where neither is reported."""
    return count if more is None else (count or 0) + more
