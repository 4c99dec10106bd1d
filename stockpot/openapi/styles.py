"""A parameter's value as text, in each of OpenAPI's styles."""

import re
from collections.abc import Callable
from urllib.parse import quote

from stockpot.egress.fields import field_text, fields_of
from stockpot.errors import BadValue
from stockpot.language.operations import Parameter
from stockpot.values import Json, dumps, is_file, preview

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")

Escape = Callable[[str], str]

_DELIMITERS = {"spaceDelimited": " ", "pipeDelimited": "|", "tabDelimited": "\t"}
_ENCODED = re.compile("%25([0-9A-Fa-f]{2})")


def invalid(message: str) -> BadValue:
    return BadValue(message, code="invalid_settings")


def in_url(text: str) -> str:
    return quote(text, safe="")


def in_url_with_reserved(text: str) -> str:
    """Still without those that would end the value or change it: `&`, `#`, `+` and `;`."""
    return _ENCODED.sub(r"%\1", quote(text, safe=":/?@!$'()*,=[]"))


def in_cookie(text: str) -> str:
    return quote(text, safe="!#$&'()*+/:<=>?@[]^`{|}")


def as_it_is(text: str) -> str:
    return text


class Styled:
    """A value, with the `setting` that gave it and the `escape` that its place in the request needs."""

    def __init__(self, parameter: Parameter, setting: str, value: Json, escape: Escape) -> None:
        self._parameter, self._setting, self._escape = parameter, setting, escape
        self._value = self._whole(value)

    def pairs(self) -> list[tuple[str, str]]:
        """For a query, a form or cookies. The names are not escaped."""
        name, value = self._parameter.name, self._value
        if self._parameter.style == "deepObject":
            return [(key, self._text(item)) for key, item in fields_of({name: value}, "with", "brackets")]
        if not isinstance(value, dict | list):
            return [(name, self._text(value))]
        if not self._parameter.explode:
            return [(name, self._joined())] if value else []
        if isinstance(value, list):
            return [(name, self._text(item)) for item in value]
        return [(key, self._text(item)) for key, item in fields_of(value, self._setting, "repeat")]

    def text(self) -> str:
        """For a path or a header."""
        style, name = self._parameter.style, in_url(self._parameter.name)
        start = {"label": ".", "matrix": ";"}.get(style, "")
        if not (self._parameter.explode and isinstance(self._value, dict | list)):
            items = [self._joined()]
        elif isinstance(self._value, list):
            items = [self._item(item, start or ",") for item in self._value]
        else:
            pairs = (
                (self._item(key, start or ","), self._item(item, start or ",")) for key, item in self._value.items()
            )
            return start + (start or ",").join(map("=".join, pairs))
        return start + (start or ",").join(f"{name}={item}" if style == "matrix" else item for item in items)

    @property
    def is_empty(self) -> bool:
        return self._value in ("", [], {}, [""])

    def _whole(self, value: Json) -> Json:
        """Without its nulls, and as one text if that is what the parameter takes."""
        style = self._parameter.style
        is_flat_list = isinstance(value, list) and value and not any(isinstance(item, dict | list) for item in value)
        if style == "json" and not isinstance(value, dict | list):
            return dumps(value)
        if is_file(value) or style == "json" or (style == "text" and not is_flat_list):
            return field_text(value, "with", self._setting)
        if isinstance(value, dict):
            return {key: item for key, item in value.items() if item is not None}
        return [item for item in value if item is not None] if isinstance(value, list) else value

    def _joined(self) -> str:
        value, delimiter = self._value, _DELIMITERS.get(self._parameter.style, ",")
        if not isinstance(value, dict | list):
            return self._text(value)
        items = value if isinstance(value, list) else [each for pair in value.items() for each in pair]
        written = delimiter if delimiter == "," else self._escape(delimiter)
        return written.join(self._item(item, written) for item in items)

    def _item(self, value: Json, delimiter: str) -> str:
        text = self._text(value)
        if self._escape is not as_it_is and len(delimiter) == 1:
            return text.replace(delimiter, f"%{ord(delimiter):02X}")
        if delimiter in text:
            shown = preview(_DELIMITERS.get(self._parameter.style, delimiter))
            raise invalid(
                f"An item of with.{self._setting} holds {shown}, which the service would take for the start of the "
                "next. Remove it, or give the whole as one text."
            )
        return text

    def _text(self, value: Json) -> str:
        return self._escape(field_text(value, "with", self._setting))
