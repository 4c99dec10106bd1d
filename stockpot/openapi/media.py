"""What an operation says of its request's body and of its responses."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from stockpot.language.operations import Parameter
from stockpot.openapi.document import Document, is_true, list_of, object_of, summary_of, text_of
from stockpot.openapi.parameters import MOST_PARAMETERS, Declared, styled, written_in
from stockpot.openapi.payloads import JSON, MULTIPART, is_form
from stockpot.openapi.schemas import flattened, is_binary
from stockpot.values import Json, Path
from stockpot.values.labels import FORM, is_json, media_type

_MEDIA_TYPE = re.compile(r"[\w.+*-]{1,100}/[\w.+*-]{1,100}( *;[ -~]{0,200})?", re.ASCII)
_MOST_TYPES = 20


@dataclass
class Body:
    types: list[str]
    """The best first."""
    schema: Json = None
    description: str = ""
    required: bool = False
    encodings: list[Parameter] = field(default_factory=list)


def body_of(document: Document, owners: dict[Path, dict[str, Json]], declared: list[Declared]) -> Body | None:
    at, operation = list(owners.items())[-1]
    consumes = _ranked(list_of(operation.get("consumes") or document.root.get("consumes")))
    if fields := [each.parameter for each in declared if each.parameter.location == "form"]:
        has_file = any(each.style == "file" for each in fields)
        types = [each for each in consumes if is_form(each)] or [MULTIPART if has_file else FORM]
        return Body(types, {"type": "object"}, "The form's fields as one object, in place of a setting for each.")
    if operation.get("requestBody") is not None:
        return _of_request_body(document, document.object(operation["requestBody"]), (*at, "requestBody"))
    for _, written in reversed(list(written_in(document, owners))):
        if text_of(written.get("in")).strip().lower() == "body":
            description = summary_of(written.get("description"))
            return Body(consumes or [JSON], written.get("schema"), description, is_true(written.get("required")))
    # Many documents forget the body.
    return None if at[-1] in ("get", "head", "options", "trace") else Body(["*/*"])


def _of_request_body(document: Document, written: dict[str, Json], at: Path) -> Body:
    content = object_of(written.get("content"))
    types = _ranked(content) or ["*/*"]
    encodings = {
        each.name: each
        for kind in reversed(types)
        if is_form(kind)
        for each in _encodings(document, object_of(content[kind]), (*at, "content", kind, "encoding"))
    }
    schema, description = object_of(content.get(types[0])).get("schema"), summary_of(written.get("description"))
    return Body(types, schema, description, is_true(written.get("required")), list(encodings.values()))


def _encodings(document: Document, media: dict[str, Json], at: Path) -> Iterator[Parameter]:
    properties = object_of(flattened(document, media.get("schema")).get("properties"))
    encodings = object_of(media.get("encoding"))
    for name in dict.fromkeys(filter(text_of, [*islice(properties, MOST_PARAMETERS), *islice(encodings, 200)])):
        written, schema = object_of(encodings.get(name)), flattened(document, properties.get(name))
        listed = text_of(written.get("contentType")).split(",")
        kinds = ",".join(each.strip() for each in listed if _MEDIA_TYPE.fullmatch(each.strip())) or None
        if is_binary(schema) or is_binary(flattened(document, schema.get("items"))):
            yield Parameter(name=name, location="form", style="file", content_type=kinds)
        elif "style" in written or "explode" in written:
            yield styled(document, written, name, "form", (*at, name))
        elif kinds:
            yield Parameter(name=name, location="form", style="form", explode=True, content_type=kinds)


def accept_of(document: Document, operation: dict[str, Json]) -> str | None:
    """JSON alone where it is on offer, since that is what a recipe can read."""
    if document.is_swagger:
        offered = list_of(operation.get("produces") or document.root.get("produces"))
    else:
        responses = dict(islice(object_of(operation.get("responses")).items(), 100))
        good = [each for status, each in responses.items() if status.startswith("2")] or [responses.get("default")]
        offered = [kind for each in good for kind in islice(object_of(document.object(each).get("content")), 20)]
    types = _ranked(offered)
    return types[0] if types and _rank(types[0]) <= 1 else ", ".join(types) or None


def _ranked(types: Iterable[Json]) -> list[str]:
    usable = (each for each in islice(types, _MOST_TYPES) if _MEDIA_TYPE.fullmatch(text_of(each)))
    return sorted(dict.fromkeys(usable), key=_rank)


def _rank(written: str) -> int:
    kind = media_type(written)
    tests = (kind == JSON, is_json(kind) and "*" not in kind, kind == FORM, is_form(kind), "*" not in kind, True)
    return tests.index(True)
