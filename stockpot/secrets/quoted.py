"""A service that was sent a secret may quote it in its callback. That is sealed before the body is stored."""

from sqlalchemy import Connection

from stockpot.process.services import Services
from stockpot.secrets.custody import sealed_callback, secrets_of_plan
from stockpot.store import runs, waits
from stockpot.values import Json

_CACHED = 256
_secrets: dict[str, set[str]] = {}
"""By a plan's digest."""


async def without_secrets(
    services: Services, tenant: str, body: dict[str, Json], *, run_id: str | None = None, key: str | None = None
) -> dict[str, Json]:
    run_id, path, names = await services.store.read(_asker, tenant, body["task_id"], run_id, key)
    return await sealed_callback(body, services.vault, tenant, names, run_id, path)


def _asker(db: Connection, tenant: str, task_id: str, run_id: str | None, key: str | None) -> tuple[str, str, set[str]]:
    """A callback that beats the reply which announces its task has no wait yet, and a run only if it has a token."""
    wait = waits.latest_for(db, tenant, task_id, key)
    run_id = wait.run_id if wait else run_id
    run = runs.find(db, run_id) if run_id else None
    if run is None or run.kind != "recipe":
        return "", "", set()
    if (names := _secrets.get(run.plan)) is None:
        if len(_secrets) >= _CACHED:
            _secrets.clear()
        names = _secrets[run.plan] = secrets_of_plan(runs.plan_of(db, run))
    return run.id, wait.path if wait else "", names
