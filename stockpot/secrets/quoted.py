"""A service that was sent a secret or a credential may quote it in its callback. That is never stored as it came."""

from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import Connection

from stockpot.connections.credentials import quotable
from stockpot.connections.keeper import Keeper
from stockpot.errors import NotFound
from stockpot.language.expressions import is_template
from stockpot.language.plan import Plan
from stockpot.process.services import Services
from stockpot.secrets.custody import sealed_callback, secrets_of_plan
from stockpot.store import runs, waits
from stockpot.values import Json, as_text

_CACHED = 256


class _Used(NamedTuple):
    secrets: set[str]
    connections: set[str]
    """As written."""


_NONE = _Used(set(), set())
_used: dict[str, _Used] = {}
"""By a plan's digest."""


async def without_secrets(
    services: Services, tenant: str, body: dict[str, Json], *, run_id: str | None = None, key: str | None = None
) -> dict[str, Json]:
    run_id, path, used = await services.store.read(_asker, tenant, body["task_id"], run_id, key)
    credentials = await _credentials(services.connections, tenant, used.connections)
    return await sealed_callback(body, services.vault, tenant, used.secrets, run_id, path, credentials)


def _asker(db: Connection, tenant: str, task_id: str, run_id: str | None, key: str | None) -> tuple[str, str, _Used]:
    """A callback that beats the reply which announces its task has no wait yet, and a run only if it has a token."""
    wait = waits.latest_for(db, tenant, task_id, key)
    run_id = wait.run_id if wait else run_id
    run = runs.find(db, run_id) if run_id else None
    if run is None or run.kind != "recipe":
        return "", "", _NONE
    if (used := _used.get(run.plan)) is None:
        if len(_used) >= _CACHED:
            _used.clear()
        used = _used[run.plan] = _used_by(runs.plan_of(db, run))
    return run.id, wait.path if wait else "", used


def _used_by(plan: Plan) -> _Used:
    nodes = (node for program in plan.programs.values() for node in program.graph.walk())
    return _Used(secrets_of_plan(plan), {as_text(name) for node in nodes for name in node.connections.values()})


async def _credentials(keeper: Keeper, tenant: str, names: set[str]) -> list[str]:
    """A name that is worked out could be any."""
    found: list[str] = []
    for name in await keeper.names(tenant) if any(map(is_template, names)) else names:
        with suppress(NotFound):
            found += quotable(await keeper.open(tenant, name))
    return found
