"""Stockpot runs recipes: graphs of steps that survive crashes and wait for days."""

from stockpot.components import Url, component
from stockpot.context import Context
from stockpot.errors import ComponentError

__all__ = ["ComponentError", "Context", "Url", "component"]
