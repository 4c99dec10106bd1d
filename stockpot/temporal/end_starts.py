"""Makes the runs that other runs' ends start. A start that cannot be made becomes a run that fails, and says why."""

import asyncio
import logging
from dataclasses import replace

from stockpot.errors import Invalid, LimitExceeded, NotFound, StockpotError, Unavailable
from stockpot.language.expressions import render
from stockpot.language.inputs import accept_input
from stockpot.language.plan import Graph, Plan, PlanNode, Program
from stockpot.language.starts import Start
from stockpot.loading.library import Library
from stockpot.secrets.sealing import masked
from stockpot.store import watched_ends
from stockpot.store.database import Store
from stockpot.store.sql import AnyRow
from stockpot.store.watched_ends import NewRun, Watched
from stockpot.values import Json, check_limits, clip, limits

log = logging.getLogger(__name__)

_LEFT_OUT = {"stockpot.omitted": "The output is too large for an input. Pick from it with the start's `input`."}


async def make_runs(store: Store, library: Library, ids: list[str]) -> list[AnyRow]:
    """One after another, so that they join a `concurrency` queue in the order of the ends."""
    made = []
    for id in ids:
        try:
            if (watched := await store.read(watched_ends.find, id)) and (run := await _make(store, library, watched)):
                made.append(run)
        except Exception as error:
            log.warning("Could not make the run %s for another's end, and will try again: %s", id, str(error)[:200])
            await store.write(watched_ends.put_off, id)
    return made


async def _make(store: Store, library: Library, watched: Watched) -> AnyRow | None:
    plan: Plan | StockpotError
    try:
        plan = await library.plan(watched.tenant, watched.recipe, watched.version)
    except (Invalid, NotFound) as error:
        plan = error
    new = await asyncio.to_thread(_new_run, watched, plan)
    try:
        return await store.write(watched_ends.settle, watched, new)
    except StockpotError as error:  # such as a `concurrency.key` that cannot be worked out
        if new is None or isinstance(error, Unavailable):
            raise
        return await store.write(watched_ends.settle, watched, replace(new, plan=_failing(watched, error)))


def _new_run(watched: Watched, plan: Plan | StockpotError) -> NewRun | None:
    """Of the first start whose `if` holds."""
    fields = masked(watched.fields)
    starts = plan.program.starts if isinstance(plan, Plan) else watched.starts
    for start in watched.end.starts_of(watched.recipe, starts):
        lineage = watched.end.chain.lineage_for(start)
        try:
            if not _rendered(start.when, fields, "if"):
                continue
            input = _input(start, fields, plan.program.inputs if isinstance(plan, Plan) else None)
        except StockpotError as error:
            return NewRun(_failing(watched, error), _within_limits(fields), lineage)
        if isinstance(plan, StockpotError):
            return NewRun(_failing(watched, plan), input, lineage)
        try:
            return NewRun(plan, accept_input(plan.program, input, bounded=False), lineage)
        except StockpotError as error:
            return NewRun(_failing(watched, error), input, lineage)
    return None


def _rendered(template: Json, fields: dict[str, Json], key: str) -> Json:
    try:
        return render(template, fields)
    except StockpotError as error:
        raise StockpotError(f"The start's `{key}`: {error.message}") from None


def _input(start: Start, fields: dict[str, Json], declared: dict[str, Json] | None) -> Json:
    if start.input is None:
        return _within_limits({name: each for name, each in fields.items() if declared is None or name in declared})
    input = _rendered(start.input, fields, "input")
    check_limits(input, "The input")
    return input


def _within_limits(fields: dict[str, Json]) -> Json:
    try:
        check_limits(fields, "The input")
    except LimitExceeded:
        return fields | {"output": _LEFT_OUT}
    return fields


def _failing(watched: Watched, error: StockpotError) -> Plan:
    """Not the recipe's own plan, which a plain `retry` would run with an input that nothing has checked."""
    message = f"`{watched.recipe}` could not start on the end of run {watched.fields['runId']}. {error.message}"
    # As a literal, since it may quote users' text that looks like an expression.
    settings = {"code": "start_failed", "message": f"{{{{ {clip(message, limits.MESSAGE_CHARS)!r} }}}}"}
    graph = Graph(nodes={"start": PlanNode(id="start", name="start", use="fail", settings=settings)})
    program = Program(name=watched.recipe, version=watched.version, graph=graph)
    return Plan(main=watched.recipe, programs={watched.recipe: program})
