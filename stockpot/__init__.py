"""Stockpot runs recipes: graphs of steps that survive crashes and wait for days."""

from importlib import import_module
from typing import TYPE_CHECKING

from stockpot.components import Connection, Url, component
from stockpot.context import Context
from stockpot.errors import ComponentError, StockpotError
from stockpot.language.catalogue import Extra

if TYPE_CHECKING:
    from stockpot.client import Client
else:

    def __getattr__(name: str) -> object:
        """The client brings httpx, which most importers do not need."""
        if name == "Client":
            return import_module("stockpot.client").Client
        raise AttributeError(f"module 'stockpot' has no attribute {name!r}")


__all__ = ["Client", "ComponentError", "Connection", "Context", "Extra", "StockpotError", "Url", "component"]
