"""The tools that start, read and steer runs."""

import asyncio
from typing import Annotated, Self

from pydantic import AliasChoices, Field, WithJsonSchema, model_validator

from gateway import starting
from gateway.bodies import Body
from gateway.dependencies import LARGEST_NUMBER, idempotency
from gateway.mcp import keyed_events, outcomes
from gateway.mcp.asker import LONGEST_WAIT, Asker
from gateway.mcp.authoring import Source
from gateway.mcp.given_files import stored_in
from gateway.mcp.tool import Answer, tool
from gateway.routers import commands, runs
from gateway.uploads import Uploads
from stockpot.language.compiler import read_recipe
from stockpot.language.plan import Plan
from stockpot.store.runs import repeat_of
from stockpot.store.sql import AnyRow, Idempotency
from stockpot.values import Json, dumps

_RunId = Annotated[str, Field(max_length=500, validation_alias=AliasChoices("runId", "id"))]
_Seconds = Annotated[float, Field(ge=0, le=LONGEST_WAIT)]


class _NewRun(Body):
    recipe: Annotated[str | dict[str, Json] | None, WithJsonSchema({"type": "string"})] = Field(
        None, validation_alias=AliasChoices("recipe", "name"), description="A stored recipe's name."
    )
    source: Source | None = Field(
        None, description="In place of `recipe`: a recipe as YAML, to run without storing it."
    )
    version: int | None = Field(
        None, ge=1, le=LARGEST_NUMBER, description="Of the stored recipe; by default the latest."
    )
    input: Annotated[Json, WithJsonSchema({"type": "object", "additionalProperties": True})] = Field(
        default_factory=dict, description="The recipe's inputs by name. A file is `{name, content}`."
    )
    wait: _Seconds | None = Field(None, description="Seconds to wait for the run to end or pause. 0 returns at once.")
    idempotency_key: str | None = Field(
        None, min_length=1, max_length=255, description="A repeat with this key gives the same run, and starts none."
    )
    final_callback_url: runs.CallbackUrl | None = Field(None, description="Where the result is posted at the end.")

    @model_validator(mode="after")
    def _has_one_recipe(self) -> Self:
        if (self.recipe is None) == (self.source is None):
            raise ValueError("Give either `recipe`, a stored recipe's name, or `source`, a recipe's text.")
        return self


@tool("run", "any")
async def start_run(asker: Asker, given: _NewRun) -> Answer:
    """Starts a run, which has real effects, and waits a while for it to end or pause. Gives what `get_run` gives."""
    app, who, recipe = asker.app, asker.who, given.recipe or ""
    request = given.model_dump(exclude={"source", "wait", "idempotency_key"})
    request |= {} if given.source is None else {"source": given.source}
    once = idempotency(given.idempotency_key, request) or asker.once_for("start_run", request)
    run = await app.store.peek(repeat_of, who.tenant, once) if once else None
    if run is None:
        source = dumps(recipe) if isinstance(given.recipe, dict) else given.source
        written = str(recipe) if source is None else await asyncio.to_thread(read_recipe, source)
        plan = await starting.plan_for(app, who, written, given.version)
        run = await start_with_files(asker, plan, given.input, once, given.final_callback_url)
    found = await outcomes.at_rest(asker, run.id, asker.wait if given.wait is None else given.wait)
    return Answer(outcomes.as_report(found), found.status in ("failed", "canceled"), outcomes.about_run(found))


async def start_with_files(
    asker: Asker, plan: Plan, input: Json, once: Idempotency | None = None, final_callback_url: str | None = None
) -> AnyRow:
    app, tenant = asker.app, asker.who.tenant
    async with Uploads(app, tenant) as uploads:
        input = await stored_in(uploads, plan.program.inputs, input)
        run = await starting.start(app, tenant, plan, input, once, final_callback_url)
        uploads.keep_loose()
    return run


class _WhichRun(Body):
    run_id: _RunId
    wait: _Seconds | None = Field(
        None, description="Seconds to wait for the run to end or pause. By default 0, or a while with `until: end`."
    )
    until: outcomes.Until = Field(
        "pause", description="`end` also waits while the run is paused, as for a callback or someone else's approval."
    )
    node_id: str | None = Field(
        None, description="A node's path, such as `pages[3].get`: adds its input, settings, output, attempts and logs."
    )


@tool("read")
async def get_run(asker: Asker, given: _WhichRun) -> Answer:
    """Gives a run's `status`, its `output` or `error`, its nodes' statuses, and in `waits` what it waits for.

    A wait may be in a child run, so answer it with that wait's own `runId` and `nodeId`.
    """
    usual = asker.wait if given.until == "end" else 0
    run = await outcomes.at_rest(asker, given.run_id, usual if given.wait is None else given.wait, given.until)
    report = outcomes.as_report(run, with_stacks=given.node_id is not None) | {"input": run.input}
    if given.node_id is not None:
        report["node"] = (await runs.get_node(run.id, given.node_id, asker.app, asker.who)).model_dump(mode="json")
    return Answer(report)


class _Command(commands.NewCommand):
    run_id: _RunId


@tool("run", "any")
async def send_command(asker: Asker, given: _Command) -> Answer:
    """Steers a run. Follow it with `get_run` and `wait` to see what came of it.

    By `type`, the `payload` is: `approve` {nodeId, approved, values}, sent to the `runId` of that wait; `event` {name,
    key, payload}; `cancel` {force}; `retry` {version, from}, for a run that has ended; none for `pause` and `resume`.
    The other types are for agent runs. A wait that has a `key` takes only an event with that `key`, which goes to every
    run that waits for that name and key, or else is kept for the first that will.
    """
    id, advice = given.run_id, {}
    if given.type == "event" and (payload := given.payload):
        if payload.get("key") is not None:
            return Answer({"runId": id, **await keyed_events.send(asker, id, payload, given.idempotency_key)})
        payload.pop("key", None)  # a wait without one shows it as null
        advice = await keyed_events.advice_without_key(asker, id, payload.get("name"))
    command = await commands.send_command(id, given, asker.app, asker.who)
    return Answer({"runId": id, **command.model_dump(mode="json"), **advice}, is_error=command.error is not None)
