"""Servers that follow a provider's API each refuse some part of it. What a reply can do without is then left out."""

import re

from stockpot.values import Json, as_text

_STATUSES = (400, 422, 500, 501)
_UNKNOWN = re.compile(
    r"(?i)unsupported|not support|unknown|unrecogni[sz]ed|unexpected|extra|not permitted|both|same time"
)
_FORMAT = re.compile(r"(?i)schema|grammar|(response|output)[_ .]?(format|config|mime)|structured.output")
_STREAM = re.compile(r"(?i)\bstream(ing)?\b")
_LIMITS = ("max_tokens", "max_completion_tokens")


def without_what_is_refused(body: dict[str, Json], status: int, said: Json, gone: set[str]) -> bool:
    """Whether `body` has been changed, and is worth sending. `gone` collects what has been taken out of it."""
    if status not in _STATUSES:
        return False
    text = as_text(said)
    if _UNKNOWN.search(text):
        for limit, other in sorted([_LIMITS, _LIMITS[::-1]], key=lambda each: text.find(each[0])):
            if limit in body and limit in text and other not in gone:
                body[other] = body.pop(limit)
                gone.add(limit)
                return True
    if "stream_options" in text and body.pop("stream_options", None):
        return True
    if _FORMAT.search(text) and _without_format(body):
        return True
    if status < 500 and _STREAM.search(text) and body.pop("stream", None):
        body.pop("stream_options", None)
        return True
    return False


def _without_format(body: dict[str, Json]) -> bool:
    google = body.get("generationConfig", {})
    taken = [body.pop(each, None) for each in ("response_format", "output_config")]
    taken += [google.pop(each, None) for each in ("responseJsonSchema", "responseMimeType")]
    return any(taken)
