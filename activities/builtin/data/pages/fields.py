"""The `fields` of `extract`, and the mistakes in them."""

from collections.abc import Iterator

from stockpot.errors import suggest
from stockpot.values import Json, Path, dotted, preview

_KEYS: dict[str, type[Json]] = {"css": str, "attribute": str, "all": bool, "fields": dict}
_WANTED = {str: "text", bool: "true or false", dict: "an object of names and fields"}
_LONGEST_SELECTOR = 1_000  # since native code parses it, also in the process that validates
_HINTS = {
    "::attr": "For an attribute, write `{css: …, attribute: …}`.",
    "::text": "A selector gives the element's text as it is: remove `::text`.",
    ":contains": "To match by text, write `:lexbor-contains('…')`, and within `:has()` for the text of a child.",
    ":scope": "For the element itself, leave `css` out. For its children, name it, as in `tr > td`.",
    "//": "It looks like XPath: write it as CSS.",
    "@": "For an attribute, write `{css: …, attribute: …}`.",
}


def mistakes_in(fields: dict[str, Json], at: Path = ()) -> Iterator[str]:
    """What is not known yet is `...`."""
    for name, field in fields.items():
        place = (*at, name)
        if isinstance(field, str):
            yield from _in_selector(field, place)
        elif isinstance(field, dict):
            yield from _in_object(field, place)
        elif field is not ...:
            hint = " In YAML, quote a selector that starts with `#` or `[`." * (
                field is None or isinstance(field, list)
            )
            shown = "a list" if isinstance(field, list) else preview(field)
            yield f"{dotted(place)} is {shown}, but should be a selector or `{{css, attribute, all, fields}}`.{hint}"


def _in_object(field: dict[str, Json], at: Path) -> Iterator[str]:
    for key, value in field.items():
        if key not in _KEYS:
            yield f"{dotted(at)} has the unknown key `{key}`.{suggest(key, _KEYS)}"
        elif value is ...:
            continue
        elif not isinstance(value, _KEYS[key]):
            hint = " In YAML, quote a selector that starts with `#` or `[`." * (key == "css")
            yield f"{dotted((*at, key))} is {preview(value)}, but should be {_WANTED[_KEYS[key]]}.{hint}"
        elif key == "css":
            yield from _in_selector(value, (*at, key))
        elif key == "fields":
            yield from mistakes_in(value, (*at, key))
    if "attribute" in field and "fields" in field:
        yield f"{dotted(at)} has both `attribute` and `fields`. Move the attribute into a field of its own."
    if field.get("all") is True and "css" not in field:
        yield f"{dotted(at)} has `all`, but no `css` to say of what."


def _in_selector(selector: str, at: Path) -> Iterator[str]:
    if len(selector) > _LONGEST_SELECTOR:
        yield f"{dotted(at)} has {len(selector):,} characters, over the limit of {_LONGEST_SELECTOR:,} for a selector."
    elif not _parses(selector):
        hint = next((hint for sign, hint in _HINTS.items() if sign in selector), "Check its brackets and quotes.")
        hint = _HINTS[":scope"] if selector.lstrip().startswith(">") else hint
        yield f"{dotted(at)} is {preview(selector)}, which is not a CSS selector. {hint}"


def _parses(selector: str) -> bool:
    try:
        from selectolax.lexbor import LexborHTMLParser, SelectolaxError
    except ImportError:  # a gateway need not have its workers' extras
        return True
    try:
        LexborHTMLParser("").css(selector)
    except SelectolaxError:
        return False
    return True
