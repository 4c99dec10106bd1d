from typing import Annotated
from urllib.parse import quote

from fastapi import Body as RequestBody
from fastapi import Query, Request, Response
from pydantic import AfterValidator, AnyHttpUrl, Discriminator, Field, Tag, TypeAdapter

from gateway import redaction, starting
from gateway.bodies import Body, new_router
from gateway.dependencies import (
    LARGEST_NUMBER,
    App,
    IdempotencyKey,
    Operator,
    Paging,
    Reader,
    Watch,
    idempotency,
)
from stockpot import api
from stockpot.agents.spec import AgentSpec
from stockpot.errors import Forbidden, Invalid, NotFound, Problem
from stockpot.events import RunStatus
from stockpot.language.document import Document
from stockpot.process.services import Services
from stockpot.store import runs, views, waits
from stockpot.store.agents import runs as agents
from stockpot.store.keys import Caller
from stockpot.store.sql import AnyRow, Idempotency
from stockpot.values import Json, preview
from stockpot.values.text import decode
from stockpot.values.validation import keys_of

router = new_router("runs")

Brief = Annotated[bool, Query(description="Leave out inputs and outputs.")]

_URL = TypeAdapter(AnyHttpUrl)


def _usable_url(url: str) -> str:
    try:
        return str(_URL.validate_python(url))
    except ValueError:
        raise ValueError(f"{preview(url)} is not an http:// or https:// URL.") from None


CallbackUrl = Annotated[str, Field(max_length=2_000), AfterValidator(_usable_url)]


class NewRun(Body):
    recipe: Json = Field(description="A stored recipe's name, or a whole recipe as an object.")
    version: int | None = Field(None, ge=1, le=LARGEST_NUMBER)
    input: Json = Field(default_factory=dict)
    final_callback_url: CallbackUrl | None = None


def _kind(body: Json) -> str:
    is_agent = isinstance(body, dict) and "recipe" not in body and not body.keys().isdisjoint(keys_of(AgentSpec))
    return "<agent>" if is_agent else "<recipe>"


NewRunOfEitherKind = Annotated[
    Annotated[NewRun, Tag("<recipe>")] | Annotated[AgentSpec, Tag("<agent>")], Discriminator(_kind), RequestBody()
]


@router.post("/runs", status_code=201)
async def start_run(
    body: NewRunOfEitherKind,
    request: Request,
    response: Response,
    app: App,
    who: Operator,
    watcher: Watch,
    key: IdempotencyKey = None,
    wait: Annotated[float, Query(ge=0, le=60, description="Seconds to wait for the run to end or pause.")] = 0,
) -> api.Run:
    once = idempotency(key, body.model_dump())
    run = await app.store.peek(runs.repeat_of, who.tenant, once) if once else None
    if run is None:
        if isinstance(body, AgentSpec):
            run = await _start_agent_run(app, who, body, once)
        else:
            plan = await starting.plan_for(app, who, _recipe(body, await request.body()), body.version)
            run = await starting.start(app, who.tenant, plan, body.input, once, body.final_callback_url)
    if wait:
        await watcher.until_at_rest(run.id, wait)
    response.headers["Location"] = f"/api/v1/runs/{run.id}"
    return await get_run(run.id, app, who)


async def _start_agent_run(app: Services, who: Caller, spec: AgentSpec, once: Idempotency | None) -> AnyRow:
    tenant = who.tenant
    if spec.secret_names:
        who.require("admin", "Giving an agent a secret")
    if spec.tenant_id != tenant:
        raise Forbidden(f"`tenantId` is `{spec.tenant_id}`, but the key belongs to `{tenant}`.")
    app.fleet.check(spec)
    for name in spec.secret_names:
        try:
            await app.vault.require(tenant, name)
        except NotFound as error:
            raise Invalid([Problem("executionPolicy.secretScope", error.message)], code="invalid_agent_run") from None
    run = await app.store.write(agents.create, spec, once)
    await app.dispatcher.start(run)
    return run


def _recipe(body: NewRun, content: bytes) -> str | Document:
    if isinstance(body.recipe, str):
        return body.recipe
    if not isinstance(body.recipe, dict):
        message = f"`recipe` is {preview(body.recipe)}, but should be a stored recipe's name or a recipe as an object."
        raise Invalid([Problem("recipe", message)])
    return Document(decode(content), body.recipe, root=("recipe",))


@router.get("/runs")
async def list_runs(
    app: App,
    who: Reader,
    paging: Paging,
    status: RunStatus | None = None,
    recipe: str | None = None,
    parent_id: Annotated[str | None, Query(alias="parentRunId")] = None,
    brief: Brief = False,
) -> api.Runs:
    """Newest first."""
    filters = {"status": status, "recipe": recipe, "parent_id": parent_id}
    page = await app.store.read(views.search_runs, who.tenant, paging.cursor, paging.limit, brief=brief, **filters)
    page.runs = [redaction.run_for(who, _link(app, run)) for run in page.runs]
    return page


@router.get("/runs/{id}")
async def get_run(id: str, app: App, who: Reader, brief: Brief = False) -> api.Run:
    return redaction.run_for(who, _link(app, await app.store.read(views.run, who.tenant, id, brief=brief)))


@router.get("/runs/{id}/nodes/{path}")
async def get_node(id: str, path: str, app: App, who: Reader) -> api.Node:
    return await app.store.read(views.node, who.tenant, id, path)


@router.get("/waits")
async def list_waits(app: App, who: Reader, paging: Paging) -> api.Waits:
    """Every node that is waiting for a callback, an event or a person."""
    page = await app.store.read(waits.search, who.tenant, paging.cursor, paging.limit)
    return api.Waits(waits=[views.wait(row) for row in page.items], next_cursor=page.next_cursor)


def _link(app: Services, run: api.Run) -> api.Run:
    if ui := app.settings.temporal_ui_url:
        run.temporal_url = f"{ui.rstrip('/')}/namespaces/{app.temporal.namespace}/workflows/{quote(run.id, safe='')}"
    return run
