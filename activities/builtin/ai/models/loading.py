"""Importing the library takes seconds, for which the worker's other calls must not stand still."""

import asyncio
import importlib
from concurrent.futures import Future, ThreadPoolExecutor

_importer = ThreadPoolExecutor(1, "importing")
_loads: dict[str, Future[None]] = {}


async def load(provider: str) -> None:
    if provider not in _loads or (_loads[provider].done() and _loads[provider].exception()):
        _loads[provider] = _importer.submit(_import, provider)
    if not _loads[provider].done() or _loads[provider].exception():
        await asyncio.shield(asyncio.wrap_future(_loads[provider]))


def _import(provider: str) -> None:
    from activities.builtin.ai.models import library

    importlib.import_module("activities.builtin.ai.models.parts")
    library.model_of(provider, "any")
