"""A value as XML, by the rules of `read_xml` in reverse. Neither keys nor text can become markup."""

import re
from collections.abc import Iterator
from xml.sax.saxutils import escape, quoteattr

from stockpot.errors import BadValue
from stockpot.values import Json, as_text, preview

# Only letters that every edition of XML allows in a name: Latin-1, Cyrillic, kana and Chinese.
_LETTERS = "A-Za-z_\xc0-\xd6\xd8-\xf6\xf8-\xff\u0410-\u044f\u3041-\u3094\u30a1-\u30fa\u4e00-\u9fa5"
_NOT_IN_A_NAME = re.compile(f"^[^{_LETTERS}]|[^{_LETTERS}0-9.-]|_(?=x[0-9A-F]{{4}})")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_xml(value: Json) -> str:
    name = "root"
    if isinstance(value, list):
        name, value = "rows", {"row": value}
    elif isinstance(value, dict) and len(value) == 1:
        ((key, inner),) = value.items()
        if not isinstance(inner, list) and not key.startswith(("@", "#")):
            name, value = key, inner
    lines = _element(name, value, "", frozenset({"xml", "xmlns"}))
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *lines, ""])


def _element(key: str, value: Json, indent: str, prefixes: frozenset[str]) -> Iterator[str]:
    content = value if isinstance(value, dict) else {"item" if isinstance(value, list) else "#text": value}
    prefixes |= {each.removeprefix("@xmlns:") for each in content if each.startswith("@xmlns:")}
    name, attributes, text = _name(key, prefixes), "", ""
    children: list[str] = []
    for inner, item in content.items():
        if inner == "#text":
            text = escape(_text(item), {"\r": "&#13;"})
        elif inner.startswith("@") and not isinstance(item, dict | list):
            attributes += f" {_name(inner[1:], prefixes)}={quoteattr(_text(item))}"
        else:
            for each in item if isinstance(item, list) else [item]:
                children += _element(inner, each, f"{indent}  ", prefixes)
    if children and not text:
        yield from (f"{indent}<{name}{attributes}>", *children, f"{indent}</{name}>")
    elif text:
        yield f"{indent}<{name}{attributes}>{text}{''.join(map(str.lstrip, children))}</{name}>"
    else:
        yield f"{indent}<{name}{attributes}/>"


def _name(key: str, prefixes: frozenset[str]) -> str:
    if not key:
        raise BadValue("A key is empty, and XML has no empty names. Rename it.", code="invalid_xml")
    prefix, _, local = key.partition(":")
    parts = [prefix, local] if prefix and local and prefix in prefixes else [key]
    return ":".join(_NOT_IN_A_NAME.sub(_escaped, part) for part in parts)


def _escaped(found: re.Match[str]) -> str:
    point = ord(found[0])
    return f"_x{point:04X}_" if point <= 0xFFFF else f"_x{point:06X}_"


def _text(value: Json) -> str:
    text = "" if value is None else as_text(value)
    if found := _NOT_IN_XML.search(text):
        message = f"{preview(text)} has the character U+{ord(found[0]):04X}, which XML cannot carry. Remove it."
        raise BadValue(message, code="invalid_xml")
    return text
