"""Durations as people write them: `90`, `500ms`, `1h30m`, `3d`, `PT5M`."""

import re
from typing import Annotated

from pydantic import BeforeValidator, WithJsonSchema

from stockpot.errors import BadValue
from stockpot.values import Json, is_number, preview

DAY = 86_400.0
LONGEST = 100 * 365 * DAY

_UNITS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3_600.0, "d": DAY, "w": 7 * DAY}
_NUMBER = r"\d{1,15}(?:\.\d{1,15})?"
_PART = re.compile(rf"({_NUMBER}) ?(ms|[smhdw]) ?")
_ISO = re.compile(rf"p(?:{_NUMBER}w)?(?:{_NUMBER}d)?(?:t(?:{_NUMBER}h)?(?:{_NUMBER}m)?(?:{_NUMBER}s)?)?")


def parse_duration(value: Json) -> float:
    """The duration in seconds."""
    seconds = value if is_number(value) else _from_text(value) if isinstance(value, str) else None
    if seconds is None or not 0 <= seconds <= LONGEST:
        raise BadValue(
            f"{preview(value)} is not a duration between 0 and 100 years. "
            "Write seconds, or text such as `500ms`, `90s`, `1h30m`, `3d` or `PT5M`."
        )
    return float(seconds)


def _from_text(text: str) -> float | None:
    text = text.strip().lower()
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if _ISO.fullmatch(text):
        text = text[1:].replace("t", "")
    if not text or _PART.sub("", text):
        return None
    return sum(float(number) * _UNITS[unit] for number, unit in _PART.findall(text))


def format_duration(seconds: float) -> str:
    parts = []
    rest = round(seconds, 3)
    for unit in "dhm":
        count, rest = divmod(rest, _UNITS[unit])
        if count:
            parts.append(f"{count:.0f}{unit}")
    return "".join(parts) + (f"{rest:g}s" if rest or not parts else "")


Duration = Annotated[float, BeforeValidator(parse_duration), WithJsonSchema({"type": ["number", "string"]})]
