"""From the bytes of an OpenAPI document to a component for each operation."""

from dataclasses import dataclass

from stockpot.errors import Problem
from stockpot.language.catalogue import ComponentSpec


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


def read_connector(name: str, document: bytes, url: str | None = None) -> Connector:
    """`url` is where it came from, against which a relative server is resolved. Raises `Invalid`."""
    raise NotImplementedError
