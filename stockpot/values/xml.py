"""XML as a value: attributes are `@name`, text beside them is `#text`, and an element that repeats is a list."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import islice
from xml.parsers import expat

from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, limits, too_large

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_ATTRIBUTE = re.compile(r"""=\s*["']""")
_ESCAPED = re.compile(r"_x((?!D[89A-F])[0-9A-F]{4}|(?:0[1-9A-F]|10)[0-9A-F]{4})_")


def read_xml(text: str, lists: Collection[str] = (), most_elements: int | None = None) -> dict[str, Json]:
    """`lists` names the elements that are a list even where there is only one. Attributes have the elements' limit."""
    # Before parsing, since the parser builds all of an element's attributes before it reports any.
    if most_elements is not None and any(islice(_ATTRIBUTE.finditer(text), most_elements, None)):
        raise LimitExceeded(f"The XML has more than the limit of {most_elements:,} attributes.")
    # The text is decoded already, so the encoding that it declares no longer holds. Its lines stay where they were.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    builder, parser = _Builder(lists, most_elements), expat.ParserCreate()
    parser.buffer_text = True  # or each line and each `&amp;` would be a piece of its own
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.characters
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        place, reason = f"Line {error.lineno}, column {error.offset + 1}", expat.ErrorString(error.code)
        hint = "Check that tags are closed, quotes are straight, and `&` and `<` in text are `&amp;` and `&lt;`."
        raise BadValue(f"{place} is not XML: {reason}. {hint}", code="invalid_xml") from None
    return builder.open[0].content


def _refuse_doctype(*_declared: object) -> None:
    """Only there can an entity be declared, which could be a bomb or name a file."""
    raise BadValue("The XML has a `<!DOCTYPE …>`. DTDs and entities are turned off: remove it.", code="invalid_xml")


def records_of(document: dict[str, Json]) -> Json:
    """The rows in a document such as `<users><user>…</user></users>`. Any other document is one row."""
    (root,) = document.values()
    if isinstance(root, str):
        return document if root.strip() else []
    if isinstance(root, list):
        return root
    inner = [value for name, value in root.items() if not name.startswith(("@xmlns", "@xsi:"))]
    return inner[0] if len(inner) == 1 and isinstance(inner[0], list | dict) else root


@dataclass
class _Element:
    content: dict[str, Json] = field(default_factory=dict)
    first_piece: int = 0
    has_text: bool = False


class _Builder:
    def __init__(self, lists: Collection[str], most_elements: int | None) -> None:
        self.open = [_Element()]
        self._lists, self._most_elements = lists, most_elements
        self._pieces: list[str] = []
        self._size = self._elements = 0

    def start(self, name: str, attrs: dict[str, str]) -> None:
        if len(self.open) > limits.JSON_DEPTH:
            raise LimitExceeded(f"The XML is nested deeper than the limit of {limits.JSON_DEPTH} levels.")
        self._elements += 1
        if self._most_elements is not None and self._elements > self._most_elements:
            raise LimitExceeded(f"The XML has more than the limit of {self._most_elements:,} elements.")
        self.open.append(_Element({f"@{_key(key)}": value for key, value in attrs.items()}, len(self._pieces)))

    def characters(self, content: str) -> None:
        self._pieces.append(content)
        self.open[-1].has_text |= bool(content.strip(" \t\r\n"))

    def end(self, name: str) -> None:
        element = self.open.pop()
        value: Json = element.content
        if element.has_text or not value:
            # With its children's text, or `Stir <b>twice</b> a day` would lose a word.
            text = "".join(self._pieces[element.first_piece :])
            self._size += len(text)
            if self._size > limits.VALUE_BYTES:
                raise too_large("The text in the XML")
            value = value | {"#text": text} if value else text
        key, siblings = _key(name), self.open[-1].content
        if key not in siblings:
            siblings[key] = [value] if key in self._lists else value
        elif isinstance(siblings[key], list):
            siblings[key].append(value)
        else:
            siblings[key] = [siblings[key], value]


def _key(name: str) -> str:
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), name)
