"""JSON Lines: one value on each line."""

import re

from activities.builtin.data.formats.json_text import read_json
from stockpot.errors import BadValue
from stockpot.values import Json, dumps


def read_jsonl(text: str) -> list[Json]:
    values = []
    # Not `splitlines`, which also splits at U+2028, a character that JSON allows inside a string.
    for number, line in enumerate(re.split("\r\n|\r|\n", text), 1):
        try:
            if line.strip():
                values.append(read_json(line.lstrip("\ufeff")))
        except BadValue as error:
            reason = error.message.replace("at line 1 column", "at column")
            raise BadValue(f"Line {number}: {reason}", code=error.code) from None
    return values


def write_jsonl(value: Json) -> str:
    items = value if isinstance(value, list) else [] if value is None else [value]
    return "".join(f"{dumps(item)}\n" for item in items)
