"""The stored recipes and the catalogue: checking, storing, and linking a recipe into a plan."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from stockpot.errors import Invalid, NotFound, Problem
from stockpot.language.catalogue import Catalogue, ComponentSpec
from stockpot.language.compiler import Compiled, compile_recipe, in_order
from stockpot.language.document import Document
from stockpot.language.plan import Plan, Program
from stockpot.language.store_check import check_against_store
from stockpot.loading.components import gives_way
from stockpot.store import components, recipes, secrets
from stockpot.store.database import Store

_CACHED_PROGRAMS = 200


class Library:
    def __init__(self, store: Store, built_in: Sequence[ComponentSpec]) -> None:
        self._store = store
        self._built_in = built_in
        self._edition: str | None = None
        self._catalogue: Catalogue = {}
        self._programs: dict[tuple[str, str, int], Program] = {}

    async def catalogue(self) -> Catalogue:
        edition = await self._store.peek(components.edition)
        if edition != self._edition:
            # Where several queues offer a component, the usual one comes last and wins.
            published = sorted(await self._store.read(components.published), key=lambda spec: spec.queue is None)
            offered = {spec.name: spec for spec in published if not gives_way(spec)}
            # What counts is which extras the workers have, not which this process has.
            self._catalogue = offered | {
                spec.name: spec.model_copy(update={"missing": offered.get(spec.name, spec).missing})
                for spec in self._built_in
                if not (gives_way(spec) and spec.name in offered)
            }
            self._edition = edition
            self._programs.clear()
        return self._catalogue

    async def check(self, tenant: str, source: Document | bytes, name: str | None = None) -> Compiled:
        """A `Document` is part of a request to start a run, whose reply has no warnings, so none are looked for."""
        advise = not isinstance(source, Document)
        catalogue, stored = await self.catalogue(), await self._store.read(recipes.names, tenant)
        compiled = await asyncio.to_thread(compile_recipe, source, catalogue, name=name, stored=stored, advise=advise)
        if not advise:
            return compiled
        known = {row.name for row in await self._store.read(secrets.list_all, tenant)}
        included = await self._included(tenant, compiled.program)
        more = await asyncio.to_thread(
            check_against_store, compiled.document, compiled.program, known, included, stored
        )
        return replace(compiled, warnings=in_order([*compiled.warnings, *more]))

    async def _included(self, tenant: str, main: Program) -> dict[str, Program]:
        """The recipes that `main` includes at any depth, as far as they are stored and still compile."""
        programs, asked, unvisited = {main.name: main}, {main.name}, [main]
        while unvisited:
            names = {node.settings["recipe"] for node in unvisited.pop().graph.walk() if node.use == "include"} - asked
            asked |= names
            for name in names:
                with suppress(NotFound, Invalid):
                    programs[name] = await self._program(tenant, name, None)
                    unvisited.append(programs[name])
        return programs

    async def put(self, tenant: str, name: str, source: bytes) -> tuple[int, list[Problem]]:
        compiled = await self.check(tenant, source, name)
        text, value = compiled.document.text, compiled.document.value
        return await self._store.write(recipes.put, tenant, name, text, value, compiled.program), compiled.warnings

    async def has(self, tenant: str, name: str) -> bool:
        return await self._store.peek(recipes.version_of, tenant, name) is not None

    async def plan(self, tenant: str, name: str, version: int | None = None) -> Plan:
        return await self.link(tenant, await self._program(tenant, name, version))

    async def link(self, tenant: str, main: Program) -> Plan:
        """Pin the latest version of every recipe that `main` can reach."""
        programs = {main.name: main}
        unvisited = [main]
        while unvisited:
            user = unvisited.pop()
            for name in [name for name in user.needs() if name not in programs]:
                try:
                    programs[name] = await self._program(tenant, name, None)
                except NotFound as missing:
                    message = f"`{user.name}` uses another recipe that is not stored. {missing.message}"
                    raise Invalid([Problem("recipe", message)], code="invalid_recipe") from None
                unvisited.append(programs[name])
        return Plan(main=main.name, programs=programs)

    async def _program(self, tenant: str, name: str, version: int | None) -> Program:
        stored, edition = await self._store.peek(
            lambda db: (recipes.version_of(db, tenant, name, version), components.edition(db))
        )
        if stored and edition == self._edition and (program := self._programs.get((tenant, name, stored))):
            return program
        row, catalogue = await self._store.read(recipes.get, tenant, name, version), await self.catalogue()
        compiled = await asyncio.to_thread(compile_recipe, row.source, catalogue, name=name, advise=False)
        if len(self._programs) >= _CACHED_PROGRAMS:
            self._programs.clear()
        program = self._programs[tenant, name, row.version] = compiled.program.model_copy(
            update={"version": row.version}
        )
        return program
