"""From an operation's settings to those of `http`."""

from stockpot.language.operations import Operation
from stockpot.values import Json


def http_settings(operation: Operation, settings: dict[str, Json]) -> dict[str, Json]:
    """With a `connection`, the `url` is relative. Raises `BadValue` with the code `invalid_settings`."""
    raise NotImplementedError
