"""From the bytes of an OpenAPI document to a component for each operation."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from stockpot.errors import Invalid, Problem, suggest
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.operations import Operation
from stockpot.openapi import settings
from stockpot.openapi.document import Document, is_true, line_of, list_of, object_of, summary_of, text_of
from stockpot.openapi.media import accept_of, body_of
from stockpot.openapi.names import Naming, ids_of, is_id
from stockpot.openapi.parameters import Credentials, declared_in, fitted
from stockpot.openapi.parsing import refuse
from stockpot.openapi.schemas import Outliner, flattened, is_text
from stockpot.openapi.servers import server_of
from stockpot.values import Json, Path

MOST_OPERATIONS = 20_000
MOST_PARAMETERS_IN_ALL = 300_000

_METHODS = ("get", "put", "post", "delete", "options", "head", "patch", "trace")
_OF_A_PATH = (*_METHODS, "$ref", "summary", "description", "servers", "parameters")


@dataclass(frozen=True)
class Connector:
    name: str
    title: str
    version: str
    """The API's own."""
    server: str | None
    components: list[ComponentSpec]
    """Each is named `connector.operation`, and has its `operation`."""
    warnings: list[Problem]


class _Found(NamedTuple):
    path: str
    method: str
    item: dict[str, Json]
    """What the operations of its path share."""
    written: dict[str, Json]


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Millions of objects are made and kept, so looking for garbage would only make the cost more than linear."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collecting()
def read_connector(name: str, document: bytes, url: str | None = None) -> Connector:
    """`url` is where it came from, against which a relative server is resolved. Raises `Invalid`."""
    source = Document(document, url)
    found = list(_operations(source))
    if not found:
        raise Invalid([Problem("paths", "The document has no operations under `paths`."), *source.warnings[:9]])
    _check_size(found)
    ids = ids_of([Naming(text_of(each.written.get("operationId")), each.method, each.path) for each in found])
    credentials = Credentials(source)
    components = [_component(source, credentials, name, id, each) for id, each in zip(ids, found, strict=True)]
    info = object_of(source.root.get("info"))
    title, version = line_of(info.get("title"), 200) or name, line_of(info.get("version"), 100)
    return Connector(name, title, version, server_of(source), components, source.warnings)


def _operations(document: Document) -> Iterator[_Found]:
    for path, written in object_of(document.root.get("paths")).items():
        if path.startswith("x-"):
            continue
        if not text_of(path) or not isinstance(document.resolved(written), dict):
            flaw = "it is not an object in this document" if text_of(path) else "it cannot be a part of a URL"
            document.warn(("paths", path), f"The path is left out, since {flaw}.")
            continue
        item = _keywords(document, path, document.object(written)) | _keywords(document, path, written)
        for method in (key for key in item if key in _METHODS):
            if isinstance(operation := document.resolved(item[method]), dict):
                yield _Found(path, method, item, operation)
            else:
                document.warn(("paths", path, method), "The operation is left out, since it is not an object.")


def _keywords(document: Document, path: str, item: dict[str, Json]) -> dict[str, Json]:
    known = {}
    for key, value in islice(item.items(), 100):
        if key.lower() in _OF_A_PATH:
            known[key.lower()] = value
        elif not key.startswith("x-") and isinstance(value, dict):
            document.warn(("paths", path, key), f"This is left out, since it is no method.{suggest(key, _METHODS)}")
    return known


def _check_size(found: list[_Found]) -> None:
    """References let a small document declare any amount."""
    if len(found) > MOST_OPERATIONS:
        refuse(f"The document has {len(found):,} operations, and the limit is {MOST_OPERATIONS:,}. Split it.")
    count = sum(len(list_of(owner.get("parameters"))) for each in found for owner in (each.item, each.written))
    if count > MOST_PARAMETERS_IN_ALL:
        refuse(f"The operations have {count:,} parameters, and the limit is {MOST_PARAMETERS_IN_ALL:,}. Split them.")


def _component(document: Document, credentials: Credentials, connector: str, id: str, found: _Found) -> ComponentSpec:
    at = ("paths", found.path, found.method)
    if (given := text_of(found.written.get("operationId"))) != id and is_id(given):
        document.warn(at, f"An earlier operation has the id `{given}` too, so this one is `{id}`.")
    owners: dict[Path, Json] = {at[:2]: found.item, at: found.written}
    path, declared = fitted(document, found.path, declared_in(document, owners), at)
    for each in filter(credentials.supply, declared):
        each.parameter.required = False
    body = body_of(document, owners, declared)
    named = settings.by_setting(declared, body is not None)
    operation = Operation(
        method=found.method.upper(),
        server=server_of(document, found.written, found.item),
        path=path,
        parameters={setting: each.parameter for setting, each in named.items()},
        accept=accept_of(document, found.written),
    )
    if body:
        operation.media_type, *operation.other_types = body.types
        operation.encodings, operation.needs_body = body.encodings, body.required
        operation.takes_text = is_text(flattened(document, body.schema))
    return ComponentSpec(
        name=f"{connector}.{id}",
        category="processor",
        description=_description(found),
        settings=settings.schema_of(operation, named, body, Outliner(document)),
        defaults=settings.DEFAULTS,
        evaluates=settings.EVALUATES,
        connections=["connection"],
        operation=operation,
    )


def _description(found: _Found) -> str:
    texts = (summary_of(owner.get(key)) for owner in (found.written, found.item) for key in ("summary", "description"))
    text = next(filter(None, texts), line_of(f"{found.method.upper()} {found.path}", 200))
    return f"Deprecated. {text}" if is_true(found.written.get("deprecated")) else text
