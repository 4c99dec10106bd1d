"""The tool that searches controls, components and connectors' operations. A connector can have thousands."""

import asyncio
import re
from collections.abc import Iterator
from typing import NamedTuple

from pydantic import Field

from gateway.bodies import Body
from gateway.mcp.asker import Asker
from gateway.mcp.tool import Answer, tool
from stockpot import api
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.controls import control_specs
from stockpot.language.reference import keys_in
from stockpot.store import connectors
from stockpot.values import Json, clip, dumps

DETAIL_CHARS = 24_000
MOST_DETAILED = 5
_MOST_KEYS = 100
_FILLERS = ("an", "and", "by", "for", "from", "in", "of", "on", "or", "the", "to", "with")
_NONE_FOUND = "Nothing matches. Call this without `query` to list them all."


class _Entry(NamedTuple):
    name: str
    text: str
    settings: Json = None


class _Search(Body):
    query: str = Field("", max_length=200, description="A few words, or a name. Without it, all are listed in short.")
    connector: str | None = Field(None, max_length=200, description="Only the operations of this connector.")
    limit: int = Field(50, ge=1, le=200)


@tool("read")
async def find_components(asker: Asker, given: _Search) -> Answer:
    """Finds what a node can `use`: controls, components and the operations of connectors, best match first.

    It searches names, descriptions, settings and their choices.
    The first few come with the JSON Schema of their `with` as `settings`. Ask for any other by its name.
    """
    app, tenant = asker.app, asker.who.tenant
    specs = {spec.name: spec for spec in (*control_specs(), *(await app.library.catalogue()).values())}
    if given.connector is None:
        entries = [_Entry(spec.name, spec.description, spec.settings) for spec in specs.values()]
        rows = await app.store.read(connectors.list_all, tenant)
    else:
        entries, rows = [], [await app.store.read(connectors.get, tenant, given.connector)]
    operations = (each for row in rows for each in row.about["operations"] if each["name"] not in specs)
    entries += [_Entry(each["name"], f"{each['summary']} ({each['method']} {each['path']})") for each in operations]
    found = await asyncio.to_thread(_best_first, entries, given.query)
    shown = found[: given.limit]
    detailed = [entry.name for entry in shown[:MOST_DETAILED] if given.query.strip()]
    stored, _ = await app.store.read(connectors.specs_named, tenant, [name for name in detailed if name not in specs])
    components = await asyncio.to_thread(_listed, shown, [specs[name] for name in detailed if name in specs], stored)
    advice = {"message": _NONE_FOUND} if given.query.strip() and not found else {}
    return Answer({"components": components, "total": len(found), **advice})


def _best_first(entries: list[_Entry], query: str) -> list[_Entry]:
    if not (wanted := query.strip().lower()):
        return entries
    words = {_stem(word) for word in re.findall(r"[^\W_]+", wanted) if word not in _FILLERS}
    starts = [(word, re.compile(rf"\b{word}")) for word in words if len(word) > 1]

    def score(entry: _Entry) -> tuple[bool, int]:
        name, text = entry.name.lower(), entry.text.lower()
        settings = " ".join(_words_in(entry.settings)).lower().replace("_", " ")
        points = (
            4 * (word == name) + 4 * (word in name) + (3 if start.search(text) else bool(start.search(settings)))
            for word, start in starts
        )
        return name == wanted, sum(points)

    scored = sorted(((score(entry), entry) for entry in entries), key=lambda each: each[0], reverse=True)
    return [entry for points, entry in scored if any(points)]


def _words_in(schema: Json) -> Iterator[str]:
    """The names of its settings and their choices, at any depth."""
    if isinstance(schema, dict):
        if isinstance(properties := schema.get("properties"), dict):
            yield from properties
        choices = schema["enum"] if isinstance(schema.get("enum"), list) else [schema.get("const")]
        yield from (each for each in choices if isinstance(each, str))
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from _words_in(part)


def _stem(word: str) -> str:
    """Enough for "approve" to find `approval`, and "pets" `getPet`."""
    return word.removesuffix("s")[:6] if len(word) > 3 else word


def _listed(entries: list[_Entry], own: list[ComponentSpec], stored: list[str]) -> list[Json]:
    specs = {spec.name: spec for spec in (*own, *map(ComponentSpec.model_validate_json, stored))}
    listed, room = list[Json](), DETAIL_CHARS
    for entry in entries:
        forms = _forms_of(specs[entry.name]) if entry.name in specs else []
        if detailed := next((form for form in forms if len(dumps(form)) <= room), None):
            room -= len(dumps(detailed))
        listed.append(detailed or {"name": entry.name, "description": clip(entry.text.partition("\n")[0], 300)})
    return listed


def _forms_of(spec: ComponentSpec) -> list[dict[str, Json]]:
    """From the fullest to the shortest."""
    whole = api.Component.model_validate(spec).model_dump(mode="json") | {"description": clip(spec.description, 2_000)}
    without_output = {key: value for key, value in whole.items() if key != "output"}
    keys = [clip(" ".join(filter(None, (f"{key}:", *more))), 160) for key, *more in keys_in(spec.settings)]
    return [whole, without_output, without_output | {"settings": keys[:_MOST_KEYS]}]
