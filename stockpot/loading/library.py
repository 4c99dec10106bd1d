"""The stored recipes and the catalogue: checking, storing, and linking a recipe into a plan."""

import asyncio
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from stockpot.errors import Invalid, NotFound, Problem
from stockpot.language.catalogue import Catalogue, ComponentSpec, gives_way
from stockpot.language.compiler import Compiled, compile_recipe, in_order, read_recipe
from stockpot.language.document import Document
from stockpot.language.plan import Plan, Program
from stockpot.language.store_check import check_against_store
from stockpot.language.uses import CONNECTOR_NAME, unknown_uses
from stockpot.store import components, connections, connectors, recipes, secrets
from stockpot.store.database import Store

_CACHED_PROGRAMS = 200


@dataclass(frozen=True)
class _Cached:
    program: Program
    digests: dict[str, str | None]
    """Of the connectors that it was compiled with, and None for one that its names might have meant."""


class Library:
    def __init__(self, store: Store, built_in: Sequence[ComponentSpec]) -> None:
        self._store = store
        self._built_in = built_in
        self._edition: str | None = None
        self._catalogue: Catalogue = {}
        self._off: set[tuple[str, str | None]] = set()
        self._programs: dict[tuple[str, str, int], _Cached] = {}

    async def catalogue(self) -> Catalogue:
        """Without the operations of connectors, which are each tenant's own."""
        edition = await self._store.peek(components.edition)
        if edition != self._edition:
            # Where several queues offer a component, the usual one comes last and wins.
            published = sorted(await self._store.read(components.published), key=lambda spec: spec.queue is None)
            offered = {spec.name: spec for spec in published if not gives_way(spec)}
            # What counts is which extras the workers have, not which this process has.
            missing = {spec.name: spec.missing for spec in published}
            self._off = {(spec.name, spec.queue) for spec in published if spec.is_off}
            self._catalogue = offered | {
                spec.name: spec.model_copy(update={"missing": missing.get(spec.name, spec.missing)})
                for spec in self._built_in
                if not (gives_way(spec) and spec.name in offered)
            }
            self._edition = edition
            self._programs.clear()
        return self._catalogue

    async def check(self, tenant: str, source: Document | bytes, name: str | None = None) -> Compiled:
        """A `Document` is part of a request to start a run, whose reply has no warnings, so none are looked for."""
        advise = not isinstance(source, Document)
        stored = await self._store.read(recipes.names, tenant)
        compiled, _ = await self._compile(tenant, source, name, stored, advise=advise)
        if not advise:
            return compiled
        known = {row.name for row in await self._store.read(secrets.list_all, tenant)}
        names_one = any(node.connections for node in compiled.program.graph.walk())
        connected = await self._store.read(connections.names, tenant) if names_one else []
        included = await self._included(tenant, compiled.program)
        more = await asyncio.to_thread(
            check_against_store, compiled.document, compiled.program, known, included, stored, connected, self._off
        )
        return replace(compiled, warnings=in_order([*compiled.warnings, *more]))

    async def _compile(
        self, tenant: str, source: Document | str | bytes, name: str | None, stored: list[str] | None, *, advise: bool
    ) -> tuple[Compiled, dict[str, str | None]]:
        """Also gives the digests of the connectors that it uses."""
        document = source if isinstance(source, Document) else await asyncio.to_thread(read_recipe, source)
        catalogue = await self.catalogue()
        wanted = unknown_uses(document.value, catalogue)
        operations, digests, unloaded = await self._store.read(_operations, tenant, wanted) if wanted else ({}, {}, [])
        catalogue = {**catalogue, **operations}
        compiled = await asyncio.to_thread(
            compile_recipe, document, catalogue, name=name, stored=stored, unloaded=unloaded, advise=advise
        )
        return compiled, {
            name: digests.get(name) for name in (each.partition(".")[0] for each in wanted if "." in each)
        }

    async def _included(self, tenant: str, main: Program) -> dict[str, Program]:
        """The recipes that `main` includes at any depth, as far as they are stored and still compile."""
        programs, asked, unvisited = {main.name: main}, {main.name}, [main]
        while unvisited:
            names = {node.settings["recipe"] for node in unvisited.pop().graph.walk() if node.use == "include"} - asked
            asked |= names
            for name in names:
                with suppress(NotFound, Invalid):
                    programs[name] = await self.program(tenant, name)
                    unvisited.append(programs[name])
        return programs

    async def put(self, tenant: str, name: str, source: bytes) -> tuple[int, list[Problem]]:
        compiled = await self.check(tenant, source, name)
        text, value = compiled.document.text, compiled.document.value
        return await self._store.write(recipes.put, tenant, name, text, value, compiled.program), compiled.warnings

    async def has(self, tenant: str, name: str) -> bool:
        return await self._store.peek(recipes.version_of, tenant, name) is not None

    async def plan(self, tenant: str, name: str, version: int | None = None) -> Plan:
        return await self.link(tenant, await self.program(tenant, name, version))

    async def link(self, tenant: str, main: Program) -> Plan:
        """Pin the latest version of every recipe that `main` can reach."""
        programs = {main.name: main}
        unvisited = [main]
        while unvisited:
            user = unvisited.pop()
            for name in [name for name in user.needs() if name not in programs]:
                try:
                    programs[name] = await self.program(tenant, name)
                except NotFound as missing:
                    message = f"`{user.name}` uses another recipe that is not stored. {missing.message}"
                    raise Invalid([Problem("recipe", message)], code="invalid_recipe") from None
                unvisited.append(programs[name])
        return Plan(main=main.name, programs=programs)

    async def program(self, tenant: str, name: str, version: int | None = None) -> Program:
        stored, edition = await self._store.peek(
            lambda db: (recipes.version_of(db, tenant, name, version), components.edition(db))
        )
        cached = self._programs.get((tenant, name, stored)) if stored and edition == self._edition else None
        if cached and await self._are_current(tenant, cached.digests):
            return cached.program
        row = await self._store.read(recipes.get, tenant, name, version)
        compiled, digests = await self._compile(tenant, row.source, name, None, advise=False)
        if len(self._programs) >= _CACHED_PROGRAMS:
            self._programs.clear()
        program = compiled.program.model_copy(update={"version": row.version})
        self._programs[tenant, name, row.version] = _Cached(program, digests)
        return program

    async def _are_current(self, tenant: str, digests: dict[str, str | None]) -> bool:
        current = await self._store.peek(connectors.digests, tenant, digests) if digests else {}
        return all(current.get(name) == digest for name, digest in digests.items())


def _operations(db: Connection, tenant: str, wanted: Collection[str]) -> tuple[Catalogue, dict[str, str], list[str]]:
    """Those that are wanted; their connectors' digests; and, if any is missing, the names of all that there are."""
    possible = [name for name in wanted if re.fullmatch(rf"{CONNECTOR_NAME}\.[^\0]+", name)]
    specs, digests = connectors.specs_named(db, tenant, possible)
    found = {spec.name: spec for spec in map(ComponentSpec.model_validate_json, specs)}
    return found, digests, connectors.operation_names(db, tenant) if len(found) < len(wanted) else []
