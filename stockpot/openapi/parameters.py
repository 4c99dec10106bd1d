"""An operation's path and parameters, as OpenAPI 2 and 3 declare them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import get_args
from urllib.parse import quote

from stockpot.language.operations import Location, Parameter
from stockpot.openapi.document import Document, is_true, list_of, object_of, summary_of, text_of
from stockpot.openapi.schemas import flattened, is_binary, is_text
from stockpot.openapi.styles import PLACEHOLDER
from stockpot.values import Json, Path
from stockpot.values.labels import is_json, media_type

MOST_PARAMETERS = 1_000

_DELIMITED = ("spaceDelimited", "pipeDelimited", "tabDelimited")
# The first of each is the default.
_STYLES = {
    "path": ("simple", "label", "matrix", *_DELIMITED),
    "header": ("simple", *_DELIMITED),
    **dict.fromkeys(("query", "cookie", "form"), ("form", "deepObject", *_DELIMITED)),
}
_COLLECTION_FORMATS = dict(zip(("ssv", "pipes", "tsv"), _DELIMITED, strict=True))
_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_QUERY_TEMPLATE = re.compile(r"\{[?&]([^{}]*)\}")
# A connection or `http` itself sends these.
_SUPPLIED_HEADERS = (
    "authorization",
    "accept",
    "content-type",
    "content-length",
    "host",
    "user-agent",
    "idempotency-key",
)
_TOKEN_NAMES = ("token", "access_token", "oauth_token")


@dataclass
class Declared:
    parameter: Parameter
    schema: Json = None
    description: str = ""


def declared_in(document: Document, owners: dict[Path, dict[str, Json]]) -> list[Declared]:
    """`owners` are the path and then the operation, whose parameters replace those of the path."""
    found: dict[tuple[str, str], Declared] = {}
    for at, written in written_in(document, owners):
        name, place = text_of(written.get("name")).strip(), text_of(written.get("in")).strip().lower()
        location: Json = "form" if place == "formdata" else place
        if location == "body":
            continue
        if not name or location not in get_args(Location):
            flaw = "`name`" if not name else "`in` that is path, query, header, cookie or formData"
            document.warn(at, f"The parameter is left out, since it has no {flaw}.")
        elif location in ("header", "cookie") and not _TOKEN.fullmatch(name):
            document.warn(at, f"The parameter is left out, since no {location} can have the name `{name}`.")
        else:
            key = location, name.lower() if location == "header" else name
            found[key] = _declared(document, written, name, location, at)
    return list(found.values())


def written_in(document: Document, owners: dict[Path, dict[str, Json]]) -> Iterator[tuple[Path, dict[str, Json]]]:
    for at, owner in owners.items():
        listed = list_of(owner.get("parameters"))
        if len(listed) > MOST_PARAMETERS:
            document.warn((*at, "parameters"), f"Those after the first {MOST_PARAMETERS:,} are left out.")
        for index, each in enumerate(listed[:MOST_PARAMETERS]):
            if written := document.object(each):
                yield (*at, "parameters", index), written
            else:
                flaw = "its `$ref` cannot be followed" if "$ref" in object_of(each) else "it is not an object"
                document.warn((*at, "parameters", index), f"The parameter is left out, since {flaw}.")


def _declared(document: Document, written: dict[str, Json], name: str, location: Location, at: Path) -> Declared:
    parameter = styled(document, written, name, location, at)
    schema = written.get("schema", written)
    if content := object_of(written.get("content")):
        kind, media = next(iter(content.items()))
        schema = object_of(media).get("schema")
        parameter.style = "json" if is_json(media_type(text_of(kind))) else "text"
    elif location == "form" and is_binary(flattened(document, schema)):
        parameter.style = "file"
    elif parameter.style in ("simple", "form") and is_text(flattened(document, schema)):
        parameter.style = "text"
    parameter.explode &= parameter.style not in ("json", "text", "file")
    parameter.required = location == "path" or is_true(written.get("required"))
    return Declared(parameter, schema, summary_of(written.get("description")))


def styled(document: Document, written: dict[str, Json], name: str, location: Location, at: Path) -> Parameter:
    """`written` is a parameter, or the encoding of a form's field."""
    usual, collection = _STYLES[location][0], text_of(written.get("collectionFormat"))
    style = text_of(written.get("style")) or _COLLECTION_FORMATS.get(collection, usual)
    explode = collection == "multi" if document.is_swagger or collection else style == "form"
    if style not in _STYLES[location]:
        document.warn(at, f"A {location} parameter cannot have the style `{style}`, so `{name}` is sent as `{usual}`.")
        style = usual
    return Parameter(
        name=name,
        location=location,
        style=style,
        explode=is_true(written.get("explode", explode)),
        allows_reserved=location == "query" and is_true(written.get("allowReserved")),
    )


def fitted(document: Document, written: str, declared: list[Declared], at: Path) -> tuple[str, list[Declared]]:
    """The path as it is requested, and the parameters with exactly those in the path that it has a place for."""
    in_path = {each.parameter.name: each for each in declared if each.parameter.location == "path"}
    others = [each for each in declared if each.parameter.location != "path"]
    in_query = {each.parameter.name for each in others if each.parameter.location == "query"}
    for name in ",".join(_QUERY_TEMPLATE.findall(written)).replace("*", "").split(","):
        if name and name not in in_query:
            in_query.add(name)
            others.append(Declared(Parameter(name=name, location="query", style="form", explode=True)))
    # A fragment only tells apart operations that share a path.
    path, _, query = _QUERY_TEMPLATE.sub("", written).partition("#")[0].strip().partition("?")
    fixed = "&".join(pair for pair in query.split("&") if not ("{" in pair and pair.partition("=")[0] in in_query))
    pieces = PLACEHOLDER.split("/" + path.lstrip("/") + (f"?{fixed}" if fixed else ""))
    names = [name if name in in_path else name.strip("+* ") or name for name in pieces[1::2]]
    pieces[::2] = [quote(piece, safe="/?:@!$&'()*+,;=%") for piece in pieces[::2]]
    pieces[1::2] = [f"{{{name}}}" for name in names]
    for name in (name for name in in_path if name not in names):
        document.warn(at, f"The path parameter `{name}` is left out, since the path has no `{{{name}}}`.")
    for name in (name for name in names if name not in in_path):
        document.warn(at, f"The path has `{{{name}}}`, which is not declared. It is taken for a required parameter.")
        in_path[name] = Declared(Parameter(name=name, location="path", style="simple", required=True))
    return "".join(pieces), [*(in_path[name] for name in dict.fromkeys(names)), *others]


class Credentials:
    """Tells the parameters that a recipe need not give, whatever the document says."""

    def __init__(self, document: Document) -> None:
        written = object_of(document.root.get("components")).get("securitySchemes")
        listed = object_of(written or document.root.get("securityDefinitions"))
        schemes = [document.object(each) for each in islice(listed.values(), MOST_PARAMETERS)]
        self._keys = {(text_of(each.get("in")), text_of(each.get("name")).lower()) for each in schemes}
        self._keys |= {("header", name) for name in _SUPPLIED_HEADERS}
        self._has_tokens = any(
            each.get("type") in ("oauth2", "openIdConnect") or text_of(each.get("scheme")).lower() == "bearer"
            for each in schemes
        )

    def supply(self, declared: Declared) -> bool:
        location, name = declared.parameter.location, declared.parameter.name.lower()
        if location == "path":
            return False
        # Elsewhere a `token` is as likely to be an invitation's or a device's.
        is_for_access = name != "token" or re.search(r"(?i)\b(auth|access|bearer|api)", declared.description)
        return (location, name) in self._keys or bool(self._has_tokens and name in _TOKEN_NAMES and is_for_access)
