from typing import Annotated, Literal

from fastapi import Query
from pydantic import Field, StrictBool, ValidationError

from gateway import inline
from gateway.bodies import Body, new_router
from gateway.dependencies import LARGEST_NUMBER, App, IdempotencyKey, Operator, Reader, idempotency
from stockpot import api
from stockpot.agents.spec import Prompt
from stockpot.errors import Invalid, Problem
from stockpot.events import ENDED
from stockpot.language.plan import Plan
from stockpot.process.services import Services
from stockpot.store import commands, inbox, runs
from stockpot.store.agents import commands as agent_commands
from stockpot.store.agents import runs as agents
from stockpot.store.keys import Caller
from stockpot.store.sql import AnyRow
from stockpot.values import Json, dotted
from stockpot.values.validation import explain, keys_of

router = new_router("commands")


class NewCommand(Body):
    type: Literal["cancel", "pause", "resume", "event", "approve", "retry", "turn", "steer", "interrupt", "close"]
    payload: dict[str, Json] | None = None
    idempotency_key: str | None = Field(None, min_length=1, max_length=255)


class _Cancel(Body):
    force: StrictBool = Field(False, exclude_if=lambda force: not force)  # a repeat must match what was stored before


class _Event(Body):
    name: str = Field(min_length=1, max_length=200)
    payload: Json = None


class _Approve(Body):
    node_id: str
    approved: StrictBool
    values: dict[str, Json] | None = None


class _Retry(Body):
    version: int | None = Field(None, ge=1, le=LARGEST_NUMBER)
    start: str | None = Field(None, alias="from")


class _Steer(Body):
    text: Prompt


class _Turn(_Steer):
    final: StrictBool = False


class _Resume(Body):
    text: Prompt | None = None


class _Answer(Body):
    request_id: str
    approved: StrictBool


_PAYLOADS: dict[str, dict[str, type[Body]]] = {
    "recipe": {"cancel": _Cancel, "pause": Body, "resume": Body, "event": _Event, "approve": _Approve, "retry": _Retry},
    "agent": {
        "turn": _Turn,
        "steer": _Steer,
        "interrupt": Body,
        "resume": _Resume,
        "approve": _Answer,
        "close": Body,
        "cancel": Body,
    },
}


@router.post("/runs/{id}/commands", status_code=202)
async def send_command(id: str, body: NewCommand, app: App, who: Operator, key: IdempotencyKey = None) -> api.Command:
    run = await app.store.read(runs.get, who.tenant, id)
    payload = _payload(body, run.kind)
    await _require_right(app, who, run, payload)
    once = idempotency(key or body.idempotency_key, [body.type, payload])
    if run.kind == "agent":
        command, woken = await app.store.write(
            agent_commands.accept, who.tenant, id, body.type, payload, once, app.fleet
        )
        await app.dispatcher.deliver(woken)
    elif body.type == "retry":
        plan = await _plan(app, who.tenant, id, payload["version"])
        command = await app.store.write(commands.retry, who.tenant, id, plan, payload, once)
        await app.dispatcher.start(await app.store.read(runs.get, who.tenant, id))
    else:
        command = await app.store.write(commands.accept, who, id, body.type, payload, once)
        await app.dispatcher.deliver([id])
    return api.Command.model_validate(command)


@router.get("/runs/{id}/commands/{command_id}")
async def get_command(id: str, command_id: str, app: App, who: Reader) -> api.Command:
    await app.store.read(runs.get, who.tenant, id)
    return api.Command.model_validate(await app.store.read(inbox.get, id, command_id))


@router.get("/runs/{id}/retry-preview")
async def preview_retry(
    id: str,
    app: App,
    who: Reader,
    version: Annotated[int | None, Query(ge=1, le=LARGEST_NUMBER)] = None,
    start: Annotated[str | None, Query(alias="from")] = None,
) -> api.RetryPreview:
    """What a `retry` with this payload would keep, and which top-level nodes it would run."""
    plan = await _plan(app, who.tenant, id, version)
    kept, run_again = await app.store.read(commands.preview_retry, who.tenant, id, plan, start)
    return api.RetryPreview(kept=kept, run_again=run_again)


async def _require_right(app: Services, who: Caller, run: AnyRow, payload: dict[str, Json]) -> None:
    """A command must not give a key the use of secrets that starting a run would not."""
    if payload.get("text") and run.status not in ENDED and (await app.store.read(agents.get, run.id)).spec.secret_names:
        who.require("admin", "Telling an agent that has a secret what to do")
    if payload.get("version") and run.version is None:
        who.require("admin", f"Handing the results of a recipe that is not stored to the stored `{run.recipe}`")
    elif payload.get("from") is not None and not payload.get("version"):
        inline.require_trust(who, await app.store.read(runs.plan_of, run), "Repeating a part of")


def _payload(command: NewCommand, kind: str) -> dict[str, Json]:
    model = _PAYLOADS[kind].get(command.type)
    if model is None:
        choices = ", ".join(_PAYLOADS[kind])
        raise Invalid([Problem("type", f"`{command.type}` is not a command for {kind} runs. They take: {choices}.")])
    try:
        return model.model_validate(command.payload or {}).model_dump()
    except ValidationError as invalid:
        at = ("payload",)
        problems = [Problem(dotted(at + each["loc"]), explain(each, at, keys_of(model))) for each in invalid.errors()]
        raise Invalid(problems) from None


async def _plan(app: Services, tenant: str, run_id: str, version: int | None) -> Plan | None:
    if version is None:
        return None
    return await app.library.plan(tenant, (await app.store.read(runs.get, tenant, run_id)).recipe, version)
