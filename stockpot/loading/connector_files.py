"""Connectors without a store: OpenAPI documents that a command or a test is given."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from stockpot.errors import Problem
from stockpot.language.catalogue import Catalogue, ComponentSpec
from stockpot.language.uses import check_connector_name
from stockpot.loading.recipe_files import in_file, read_bytes
from stockpot.values import Json, dumps, limits

if TYPE_CHECKING:
    from stockpot.openapi.reading import Connector

Documents = Mapping[str, Path | str | Mapping[str, Json]]
"""By a connector's name: its document's file, or the document as a dict."""


def read_document(file: Path) -> bytes:
    return read_bytes(file, limits.CONNECTOR_BYTES, "an OpenAPI document")


def catalogue_of(
    specs: Iterable[ComponentSpec], connectors: Documents, warn: Callable[[str, list[Problem]], None] | None = None
) -> Catalogue:
    """As on a gateway, a component wins over an operation of its name. `warn` is told each connector's warnings."""
    operations: list[ComponentSpec] = []
    for name, document in connectors.items():
        connector = _connector(name, document)
        operations += connector.components
        if warn:
            warn(name, connector.warnings)
    return {spec.name: spec for spec in (*operations, *specs)}


def _connector(name: str, document: Path | str | Mapping[str, Json]) -> "Connector":
    check_connector_name(name)
    if isinstance(document, Mapping):
        return _read(name, dumps(document).encode())
    with in_file(Path(document)):
        return _read(name, read_document(Path(document)))


@lru_cache(maxsize=8)
def _read(name: str, document: bytes) -> "Connector":
    """Each suite and each simulation asks anew."""
    from stockpot.openapi.reading import read_connector

    return read_connector(name, document)
