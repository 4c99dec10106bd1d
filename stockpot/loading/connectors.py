"""Adding, replacing and removing a tenant's connectors."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from stockpot.errors import Invalid, NotFound, Problem, Unavailable
from stockpot.loading.connector_reading import Reading, read_apart
from stockpot.loading.library import Library
from stockpot.store import connectors, recipes
from stockpot.store.connectors import Edition
from stockpot.store.database import P, Query, Store, T
from stockpot.values import limits

_READERS = 2
_BYTES_A_WRITE = limits.MIB // 2
_RECIPES_CHECKED = 100


class Connectors:
    def __init__(self, store: Store, library: Library) -> None:
        self._store, self._library = store, library
        self._reading, self._writing = asyncio.Semaphore(_READERS), asyncio.Lock()

    async def put(self, tenant: str, name: str, document: bytes, url: str | None = None) -> Reading:
        async with self._reading:
            reading = await read_apart(name, document, url)
        async with self._writing:
            await self._write(Edition(tenant, name, reading.digest), reading)
            await self._sweep(tenant, name)
        hidden = [
            Problem(each, f"A worker has a component named `{each}`, which recipes get in place of this operation.")
            for each in await self._library.catalogue()
            if each in reading.specs
        ]
        return replace(reading, warnings=[*await self._broken_recipes(tenant, name), *hidden, *reading.warnings])

    async def remove(self, tenant: str, name: str) -> None:
        await self._store.write(connectors.remove, tenant, name)
        async with self._writing:
            await self._sweep(tenant, name)

    async def _write(self, edition: Edition, reading: Reading) -> None:
        """Another process may sweep what is staged. But it takes each row once, so one of these tries is the last."""
        while True:
            for specs in _portions(reading.specs):
                await self._write_gently(connectors.stage, edition, specs)
            if await self._store.write(connectors.publish, edition, reading.about, len(reading.specs)):
                return

    async def _sweep(self, tenant: str, name: str) -> None:
        with suppress(Unavailable):  # the change has been made, and the next one sweeps again
            for edition, keys in await self._store.read(connectors.leftovers, tenant, name):
                await self._write_gently(connectors.sweep, edition, keys)

    async def _write_gently(self, query: Query[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Other processes only poll for SQLite's writer, and would not find it free between two writes in a row."""
        began = time.monotonic()
        result = await self._store.write(query, *args, **kwargs)
        await asyncio.sleep(min(time.monotonic() - began, 0.1))
        return result

    async def _broken_recipes(self, tenant: str, name: str) -> list[Problem]:
        found = []
        for recipe in await self._store.read(recipes.mentioning, tenant, f"{name}.", _RECIPES_CHECKED):
            try:
                await self._library.program(tenant, recipe)
            except NotFound:
                continue
            except Invalid as invalid:
                message = f"The stored recipe `{recipe}` cannot start now: {invalid.problems[0].message}"
                found.append(Problem(f"recipes.{recipe}", message))
        return found


def _portions(specs: dict[str, bytes]) -> Iterator[list[tuple[str, bytes]]]:
    portion, size = [], 0
    for name, spec in specs.items():
        portion.append((name, spec))
        if (size := size + len(spec)) >= _BYTES_A_WRITE:
            yield portion
            portion, size = [], 0
    if portion:
        yield portion
