"""A recipe's values as the named texts of a query, a form or a header."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Literal
from urllib.parse import urlencode

from stockpot.errors import BadValue
from stockpot.values import Json, as_text, clip, is_file, preview

FormStyle = Literal["repeat", "brackets"]


def urlencoded(values: dict[str, Json], setting: str, style: FormStyle = "repeat") -> str:
    return urlencode([(name, field_text(value, setting, name)) for name, value in fields_of(values, setting, style)])


def fields_of(values: dict[str, Json], setting: str, style: FormStyle) -> list[tuple[str, Json]]:
    """Null leaves a field out."""
    if is_file(values):
        raise _not_text(values, f"`{setting}` is")
    spread = _bracketed if style == "brackets" else _repeated
    return [field for name, value in values.items() for field in spread(name, value) if field[1] is not None]


def _repeated(name: str, value: Json) -> Iterator[tuple[str, Json]]:
    return ((name, item) for item in (value if isinstance(value, list) else [value]))


def _bracketed(name: str, value: Json) -> Iterator[tuple[str, Json]]:
    if isinstance(value, dict | list) and not is_file(value):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _bracketed(f"{name}[{key}]", item)
    else:
        yield name, value


def field_text(value: Json, setting: str, name: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):  # few servers read an exponent
        return format(Decimal(repr(value)), "f")
    if file := _file_in(value):
        raise _not_text(file, f"`{setting}.{clip(name, 100)}` {'is' if file is value else 'holds'}")
    return as_text(value)


def _file_in(value: Json) -> Json:
    if is_file(value):
        return value
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return next(filter(None, map(_file_in, items)), None)


def _not_text(file: Json, place: str) -> BadValue:
    return BadValue(
        f"{place} the file {preview(file['name'])}, where text is expected. Send it as a field of `multipart` or as "
        "`body`, read its text with `convert`, or pick a field such as `.name`.",
        code="invalid_settings",
    )
