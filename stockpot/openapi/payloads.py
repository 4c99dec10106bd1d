"""An operation's `body` as the `json`, `form`, `multipart` or `body` of `http`."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple, Self

from stockpot.egress.fields import field_text
from stockpot.language.operations import Operation, Parameter
from stockpot.openapi.styles import Styled, as_it_is, invalid
from stockpot.values import Json, as_text, is_file
from stockpot.values.labels import FORM, is_json, is_xml, media_type, opens_as_json

JSON = "application/json"
MULTIPART = "multipart/form-data"

_VAGUE = ("application/octet-stream", "text/plain")


class Payload(NamedTuple):
    setting: str
    value: Json
    content_type: str | None = None
    """None leaves it to `http`."""


class Part(str):
    """A text in a multipart body that has a type of its own, or that the service expects as a file."""

    content_type: str
    file_name: str | None

    @classmethod
    def of(cls, text: str, content_type: str, file_name: str | None = None) -> Self:
        part = cls(text)
        part.content_type, part.file_name = content_type, file_name
        return part


def is_form(content_type: str) -> bool:
    return media_type(content_type) == FORM or _is_multipart(content_type)


def _is_multipart(content_type: str) -> bool:
    return media_type(content_type).startswith("multipart/")


def payload_of(operation: Operation, body: Json, fields: dict[str, Json], chosen: str | None) -> Payload | None:
    """`fields` are those of a form that were given as settings, by their own names. `chosen` is a `Content-Type`."""
    if fields:
        if body is not None and (not isinstance(body, dict) or is_file(body)):
            raise invalid("with.body should be an object, since other settings give fields of the same form.")
        body = (body or {}) | fields
    if body is None:
        return None
    if chosen and (is_file(body) or isinstance(body, str)) and not is_json(media_type(chosen)):
        return Payload("body", body)
    if chosen and isinstance(body, dict) and _has_file(body) and not _is_multipart(chosen):
        raise invalid(f"with.body holds a file, which {chosen} cannot carry. Leave out the `Content-Type` header.")
    types = [chosen] if chosen else [operation.media_type or JSON, *operation.other_types]
    if is_file(body):
        return _of_file(operation, body, types)
    return _of_text(operation, body, types) if isinstance(body, str) else _of_value(operation, body, types)


def _of_file(operation: Operation, file: dict[str, Json], types: list[str]) -> Payload:
    whole = [each for each in types if not is_form(each)]
    if not whole and not is_form(as_text(file["contentType"])):
        field = next(iter(operation.file_fields), "file")
        raise invalid(f"with.body is a file, but the operation takes {types[0]}. Write `body: {{{field}: …}}`.")
    return Payload("body", file, _type_of_file(file, whole))


def _of_value(operation: Operation, body: Json, types: list[str]) -> Payload:
    multipart = next(filter(_is_multipart, types), None)
    if isinstance(body, dict) and (is_form(types[0]) or (multipart and _has_file(body))):
        # Nothing else can carry a file, and some documents fail to mention it.
        if _has_file(body) or _is_multipart(types[0]):
            return Payload("multipart", _fields(operation, body), _unless(MULTIPART, multipart))
        return Payload("form", _fields(operation, body), _unless(FORM, types[0]))
    if is_form(types[0]):
        raise invalid(f"with.body should be an object of fields, since it is sent as {types[0]}.")
    if is_xml(media_type(types[0])):
        raise invalid(f"with.body should be a text or a file, since it is sent as {types[0]}.")
    return Payload("json", body, _unless(JSON, types[0]))


def _unless(usual: str, content_type: str | None) -> str | None:
    return None if content_type is None or content_type == usual or "*" in content_type else content_type


def _has_file(fields: dict[str, Json]) -> bool:
    return any(is_file(item) for value in fields.values() for item in _items(value))


def _items(value: Json) -> list[Json]:
    return value if isinstance(value, list) else [value]


def _type_of_file(file: dict[str, Json], types: list[str]) -> str | None:
    """None if the file's own will do."""
    own = media_type(as_text(file["contentType"]))
    if any(fnmatchcase(own, media_type(each)) for each in types):
        return None
    exact = [each for each in types if "*" not in each]
    best = min(exact, key=lambda each: ("octet-stream" not in each, is_json(media_type(each))), default="")
    # Many documents say JSON of every operation, which does not make an archive or a picture so.
    is_unlike = is_json(media_type(best)) and not is_json(own) and own not in _VAGUE
    return best if best and not is_unlike else None


def _of_text(operation: Operation, text: str, types: list[str]) -> Payload:
    first, is_markup = types[0], text.lstrip().startswith("<")
    others = [each for each in types if not is_form(each) and not is_json(media_type(each))]
    others = [each for each in others if is_markup or not is_xml(media_type(each))]
    if is_json(media_type(first)):
        if not operation.takes_text and opens_as_json(text):
            return Payload("body", text, _unless(JSON, first) or JSON)
        if operation.takes_text or not others:
            return Payload("json", text, _unless(JSON, first))
    elif _is_multipart(first) and not others:
        raise invalid(f"with.body should be an object of fields, since it is sent as {first}.")
    chosen = max(others, key=lambda each: is_xml(media_type(each)), default=first)
    return Payload("body", text, _unless("text/plain", chosen))


def _fields(operation: Operation, body: dict[str, Json]) -> dict[str, Json]:
    described = operation.form_fields
    fields: dict[str, list[Json]] = {}
    for name, value in body.items():
        for key, item in _spread(described.get(name), name, value):
            fields.setdefault(key, []).append(item)
    # A list within a list is one field, in JSON.
    return {
        key: items[0] if len(items) == 1 and not isinstance(items[0], list) else items for key, items in fields.items()
    }


def _spread(parameter: Parameter | None, name: str, value: Json) -> Iterator[tuple[str, Json]]:
    items = [item for item in _items(value) if item is not None]
    if parameter is None or value is None:
        yield from ((name, item) for item in items)
    elif parameter.style == "file" or parameter.content_type or any(map(is_file, items)):
        is_whole = is_json(media_type(parameter.content_type or "")) and not any(map(is_file, items))
        yield from ((name, _typed(parameter, item)) for item in ([value] if is_whole else items))
    else:
        yield from Styled(parameter, name, value, as_it_is).pairs()


def _typed(parameter: Parameter, value: Json) -> Json:
    types = parameter.content_type.split(",") if parameter.content_type else []
    if is_file(value):
        return value | {"contentType": _type_of_file(value, types) or value["contentType"]}
    usual = JSON if isinstance(value, dict | list) else "text/plain; charset=utf-8"
    content_type = next((each for each in types if "*" not in each), usual)
    text = field_text(value, "with", parameter.name)
    return Part.of(text, content_type, parameter.name if parameter.style == "file" else None)
