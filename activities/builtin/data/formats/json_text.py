"""JSON text, read without losing a repeated key."""

import json
import re

from stockpot.errors import BadValue
from stockpot.values import Json, loads, without_lone_surrogates

_HINTS = {
    "\u201c": " It has curly quotes: use straight ones.",
    r"(?m)^[ \t]*(//|/\*|#)": " It has a comment, which JSON does not allow: remove it.",
}


def read_json(text: str) -> Json:
    try:
        value = loads(text)
    except BadValue as error:
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, text)), "")
        raise BadValue(error.message + hint, code=error.code) from None
    json.loads(without_lone_surrogates(text), object_pairs_hook=_refuse_repeats, parse_int=str)
    return value


def _refuse_repeats(pairs: list[tuple[str, Json]]) -> None:
    seen = set()
    for key, _ in pairs:
        if key in seen:
            raise BadValue(f"An object has the key `{key}` twice. Keep one.", code="invalid_json")
        seen.add(key)
