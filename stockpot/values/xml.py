"""XML as a value: attributes are `@name`, text beside them is `#text`, and an element that repeats is a list."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, limits, too_large

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_ESCAPED = re.compile(r"_x((?!D[89A-F])[0-9A-F]{4}|(?:0[1-9A-F]|10)[0-9A-F]{4})_")


def read_xml(text: str, lists: Collection[str] = (), most_elements: int | None = None) -> dict[str, Json]:
    """`lists` names the elements that are a list even where there is only one."""
    from defusedxml import DefusedXmlException
    from defusedxml.sax import parseString

    # The text is decoded already, so the encoding that it declares no longer holds. Its lines stay where they were.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    builder = _Builder(lists, most_elements)
    try:
        parseString(text.encode(), builder, forbid_dtd=True)
    except DefusedXmlException:
        message = "The XML has a `<!DOCTYPE …>`. DTDs and entities are turned off: remove it."
        raise BadValue(message, code="invalid_xml") from None
    except SAXParseException as error:
        place = f"Line {error.getLineNumber()}, column {(error.getColumnNumber() or 0) + 1}"
        hint = "Check that tags are closed, quotes are straight, and `&` and `<` in text are `&amp;` and `&lt;`."
        raise BadValue(f"{place} is not XML: {error.getMessage()}. {hint}", code="invalid_xml") from None
    return builder.open[0].content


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


class _Builder(ContentHandler):
    def __init__(self, lists: Collection[str], most_elements: int | None) -> None:
        super().__init__()
        self.open = [_Element()]
        self._lists, self._most_elements = lists, most_elements
        self._pieces: list[str] = []
        self._size = self._elements = 0

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        if len(self.open) > limits.JSON_DEPTH:
            raise LimitExceeded(f"The XML is nested deeper than the limit of {limits.JSON_DEPTH} levels.")
        self._elements += 1
        if self._most_elements is not None and self._elements > self._most_elements:
            raise LimitExceeded(f"The XML has more than the limit of {self._most_elements:,} elements.")
        self.open.append(_Element({f"@{_key(key)}": value for key, value in attrs.items()}, len(self._pieces)))

    def characters(self, content: str) -> None:
        self._pieces.append(content)
        self.open[-1].has_text |= bool(content.strip(" \t\r\n"))

    def endElement(self, name: str) -> None:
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
