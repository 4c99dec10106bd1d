"""The runner's API. A runner's token opens these routes for its one run, and nothing else."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Query, Request
from fastapi.responses import StreamingResponse

from gateway.bodies import new_router
from gateway.dependencies import LARGEST_NUMBER, App, Credentials, Reader, authenticate
from stockpot import api
from stockpot.agents import wire
from stockpot.engine.state import Failure
from stockpot.errors import Conflict, Forbidden, Invalid, NotFound, Problem, TooLarge, Unauthorized
from stockpot.process.services import Services
from stockpot.store import runs
from stockpot.store.agents import backends, commands, reports, runners
from stockpot.store.agents import runs as agents
from stockpot.store.sql import AnyRow, new_id
from stockpot.values import limits, timestamp

router = new_router("agents")


async def _by_token(app: Services, credentials: Credentials) -> AnyRow | None:
    if credentials is None or not credentials.credentials.startswith(wire.TOKEN_PREFIX):
        return None
    if runner := await app.store.read(runners.by_token, credentials.credentials):
        return runner
    raise Unauthorized("The runner's token is not known.")


async def _runner_of(id: str, request: Request, app: App, credentials: Credentials) -> AnyRow:
    runner = await _by_token(app, credentials)
    if runner is None:
        await app.store.read(runs.get, (await authenticate(request, app, credentials)).tenant, id)
        raise Forbidden("This route takes a runner's token. `POST /runners/register` makes one.")
    if runner.run_id != id:
        raise NotFound(f"There is no run `{id}`.", code="run_not_found")
    return runner


async def _runner_of_command(command_id: str, request: Request, app: App, credentials: Credentials) -> AnyRow:
    if await _by_token(app, credentials) is None:
        await authenticate(request, app, credentials)
    try:
        return await _runner_of(await app.store.read(commands.run_of, command_id), request, app, credentials)
    except NotFound:  # which must not name a run of someone else's
        raise NotFound(f"There is no command `{command_id}`.", code="command_not_found") from None


Runner = Annotated[AnyRow, Depends(_runner_of)]


@router.get("/backends")
async def list_backends(app: App, _who: Reader) -> api.Backends:
    return await app.store.read(backends.list_all)


@router.post("/runners/register")
async def register(body: wire.Register, request: Request, app: App, credentials: Credentials) -> wire.Registered:
    if runner := await _by_token(app, credentials):
        await app.store.write(runners.note_place, runner.id, body.place)
        return wire.Registered(runner_id=runner.id, run_id=runner.run_id, provider_id=runner.provider)
    caller, token = await authenticate(request, app, credentials), runners.new_token()
    caller.require("admin", "Registering a runner, which is given the run's secrets,")
    if body.run_id is None:
        raise Invalid([Problem("runId", "The body needs `runId`: the run that the runner is for.")])
    runner = await app.store.write(runners.register, caller.tenant, body.run_id, app.fleet, token)
    provider = app.fleet.providers[runner.provider]
    return wire.Registered(
        runner_id=runner.id, run_id=runner.run_id, provider_id=runner.provider, provider=provider, token=token
    )


@router.post("/runs/{id}/claim")
async def claim(runner: Runner, app: App) -> wire.Claimed:
    """The same lease again for its holder, and 409 for anyone else."""
    lease, fleet = await app.store.write(runners.claim, runner.id, app.fleet), app.fleet
    agent, unfinished = await app.store.read(commands.work_of, runner.run_id)
    try:
        secrets = {name: await app.vault.require(agent.spec.tenant_id, name) for name in agent.spec.secret_names}
    except NotFound as error:
        failure = Failure("runner-start-failed", error.message)
        await app.dispatcher.deliver(await app.store.write(agents.end, runner.run_id, "failed", failure))
        raise
    await app.dispatcher.deliver([runner.run_id])
    return wire.Claimed(
        lease_id=lease.id,
        expires_at=lease.expires_at,
        seconds=fleet.timing.lease,
        spec=agent.spec,
        profile=fleet.backends[agent.backend],
        secrets=secrets,
        workspace_roots=fleet.workspace_roots,
        egress_allow=app.settings.egress_allow,
        idle_seconds=fleet.timing.idle,
        has_state=agent.saved_state is not None,
        unfinished=unfinished,
    )


@router.patch("/runs/{id}/lease")
async def renew_lease(body: wire.Leased, runner: Runner, app: App) -> wire.Lease:
    seconds = app.fleet.timing.lease
    expires_at = await app.store.write(runners.renew, runner, body.lease_id, seconds)
    return wire.Lease(lease_id=body.lease_id, expires_at=timestamp(expires_at), seconds=seconds)


@router.get("/runs/{id}/commands")
async def fetch_commands(
    runner: Runner,
    app: App,
    after: Annotated[int, Query(alias="afterSeq", ge=0, le=LARGEST_NUMBER)] = 0,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
) -> wire.RunnerCommands:
    """The commands that are not settled. Fetching one marks it as delivered."""
    found = await app.store.read(commands.undone, runner, after, limit)
    found = found and await app.store.write(commands.hand_out, runner, after, limit)
    return wire.RunnerCommands(
        commands=[
            wire.RunnerCommand(id=row.id, seq=row.number, type=row.type, payload=row.payload or {}) for row in found
        ]
    )


@router.post("/commands/{command_id}/ack")
async def acknowledge(
    command_id: str, body: wire.Ack, runner: Annotated[AnyRow, Depends(_runner_of_command)], app: App
) -> api.Command:
    error = None if body.state == "confirmed" else body.error or "The runner refused it."
    return api.Command.model_validate(
        await app.store.write(commands.acknowledge, runner, body.lease_id, command_id, error)
    )


@router.post("/runs/{id}/events")
async def append_events(body: wire.EventBatch, runner: Runner, app: App) -> wire.Appended:
    """An event whose `eventId` is known already is passed over."""
    last_seq, woken = await app.store.write(reports.take_events, runner, body)
    await app.dispatcher.deliver(woken)
    return wire.Appended(last_seq=last_seq)


@router.patch("/runs/{id}/status", status_code=204)
async def change_status(body: wire.StatusChange, runner: Runner, app: App) -> None:
    await app.dispatcher.deliver(await app.store.write(reports.take_status, runner, body, app.fleet))


@router.put("/runs/{id}/state", status_code=204)
async def save_state(
    request: Request,
    runner: Runner,
    app: App,
    lease_id: Annotated[str, Query(alias="leaseId")],
    turn: str | None = None,
) -> None:
    """The archive of the thread and the workspace's changes."""

    async def bounded() -> AsyncIterator[bytes]:
        size = 0
        async for chunk in request.stream():
            if (size := size + len(chunk)) > limits.FILE_BYTES:
                raise TooLarge(f"The saved state is over the limit of {limits.FILE_BYTES // limits.MIB} MiB.")
            yield chunk

    await app.store.read(runners.fence, runner, lease_id)
    blob = f"agents/{runner.run_id}/{new_id()}"
    await app.blobs.put(blob, bounded())
    try:
        replaced = await app.store.write(reports.take_state, runner, lease_id, blob, turn)
    except Conflict:
        await app.blobs.delete(blob)
        raise
    if replaced:
        await app.blobs.delete(replaced)


@router.get("/runs/{id}/state", response_class=StreamingResponse)
async def load_state(runner: Runner, app: App) -> StreamingResponse:
    await app.store.read(runners.fence, runner)
    blob = (await app.store.read(agents.get, runner.run_id)).saved_state
    if blob is None:
        raise NotFound("No runner has saved any state yet.")
    return StreamingResponse(await app.blobs.open(blob), media_type="application/gzip")
