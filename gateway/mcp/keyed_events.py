"""The `event` of `send_command`, for a `wait` that has a `key`."""

from pydantic import ValidationError

from gateway.mcp.asker import Asker
from gateway.routers import events
from stockpot.errors import Invalid, Problem
from stockpot.store import runs, waits
from stockpot.values import Json, dotted, preview
from stockpot.values.validation import explain, keys_of


async def send(asker: Asker, run_id: str, payload: dict[str, Json], idempotency_key: str | None) -> dict[str, Json]:
    await asker.app.store.read(runs.get, asker.who.tenant, run_id)
    try:
        event = events.NewEvent.model_validate(payload)
    except ValidationError as invalid:
        at, keys = ("payload",), keys_of(events.NewEvent)
        raise Invalid(
            [Problem(dotted(at + each["loc"]), explain(each, at, keys)) for each in invalid.errors()]
        ) from None
    return (await events.send_event(event, asker.app, asker.who, idempotency_key)).model_dump(mode="json")


async def advice_without_key(asker: Asker, run_id: str, name: Json) -> dict[str, Json]:
    """Such an event is not refused, as a later `wait` without a key may take it."""
    rows = await asker.app.store.read(waits.of_runs, [run_id])
    keys = [row.wait.event_key for row in rows if row.wait.event == name]
    if not keys or None in keys:
        return {}
    return {
        "message": f"The wait for this event has the `key` {preview(keys[0])}. Only a payload with that answers it."
    }
