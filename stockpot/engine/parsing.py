"""A node's `parse`: taking JSON out of the text that a model or a service wrote."""

import re
from contextlib import suppress

from stockpot.errors import BadValue, StockpotError
from stockpot.language.recipe import Parse
from stockpot.values import Json, dig, loads, preview
from stockpot.values.schemas import mismatches

_THINKING = re.compile(r"[\s\ufeff]*<(think|thinking)>")
_THOUGHT = re.compile(r"</think>")


class ParseFailed(StockpotError):
    code = "parse_failed"


def apply_parse(parse: Parse, output: Json) -> Json:
    try:
        found = dig(output, parse.path)
    except LookupError as missing:
        raise ParseFailed(f"`parse.from` is `{parse.path}`, but {preview(output)} has no {missing!s} there.") from None
    value = json_in(found) if isinstance(found, str) else found
    if parse.json_schema is not None and (problems := mismatches(parse.json_schema, value, ("reply",))):
        raise ParseFailed("The reply does not fit `parse.schema`. " + " ".join(each.message for each in problems[:5]))
    return value


def json_in(text: str) -> Json:
    """What a model thought before it answered holds drafts, so only what follows that counts."""
    with suppress(BadValue):
        return loads(text.lstrip("\ufeff"))
    if opened := _THINKING.match(text):
        _, closed, answer = text.partition(f"</{opened[1]}>")
        if not closed:
            raise ParseFailed(f"No JSON was found in {preview(text)}. Its `<{opened[1]}>` is never closed.")
        return _bare_or_fenced(answer)
    # Some chat templates open the block themselves, so that the reply has only its end.
    if closing := _THOUGHT.search(text):
        with suppress(ParseFailed):
            return _bare_or_fenced(text[closing.end() :])
    return _bare_or_fenced(text)


def _bare_or_fenced(text: str) -> Json:
    """The whole text, else the first fenced block that is JSON, else what lies between the outermost fences."""
    parts = text.split("```")
    blocks = [*parts[1:40:2], "```".join(parts[1:-1])] if len(parts) > 1 else []
    flaws = []
    for candidate in [text.lstrip("\ufeff"), *map(_without_language, blocks)]:
        try:
            return loads(candidate)
        except BadValue as error:
            flaws.append(error.message)
    raise ParseFailed(f"No JSON was found in {preview(text)}. {flaws[bool(blocks)]}")


def _without_language(block: str) -> str:
    first, newline, rest = block.partition("\n")
    if newline and first.strip().isidentifier() and rest.strip():
        return rest
    return block[4:] if block[:4].lower() == "json" else block
