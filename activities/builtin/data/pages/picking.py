"""Takes fields from a page. It runs in a pool's child."""

from selectolax.lexbor import LexborNode

from activities.builtin.data.formats.html_page import parse_page, text_in
from activities.builtin.data.pages.fields import mistakes_in
from stockpot.errors import BadValue
from stockpot.values import Json


def pick(html: str, fields: dict[str, Json]) -> dict[str, Json]:
    for mistake in mistakes_in(fields, ("with", "fields")):
        raise BadValue(mistake, code="invalid_settings")
    return _fields(parse_page(html), fields, is_page=True)


def _fields(scope: LexborNode, fields: dict[str, Json], *, is_page: bool = False) -> dict[str, Json]:
    picked = {}
    for name, written in fields.items():
        field = {"css": written} if isinstance(written, str) else written
        found = _matches(scope, field["css"], is_page) if "css" in field else [scope]
        values = [_value(element, field) for element in (found if field.get("all") else found[:1])]
        picked[name] = values if field.get("all") else next(iter(values), None)
    return picked


def _matches(scope: LexborNode, selector: str, is_page: bool) -> list[LexborNode]:
    """Lexbor also gives the scope itself, and an element once for each selector of a list that it matches."""
    found = {element.mem_id: element for element in scope.css(selector)}
    return [element for id, element in found.items() if is_page or id != scope.mem_id]


def _value(element: LexborNode, field: dict[str, Json]) -> Json:
    if "fields" in field:
        return _fields(element, field["fields"])
    if "attribute" in field:
        wanted = field["attribute"].lower()
        return next((value or "" for key, value in element.attributes.items() if key.lower() == wanted), None)
    return text_in(element)
