"""How far a run has come, as a tool reports it."""

import time
from typing import Literal

from gateway.mcp.asker import Asker
from gateway.mcp.tool import Answer
from gateway.routers.runs import get_run
from stockpot import api
from stockpot.events import ENDED
from stockpot.store import awaited, views
from stockpot.values import Json

MOST_WAITS = 100
_SECONDS_BETWEEN_LOOKS = 0.2
_SECONDS_BETWEEN_LOOKS_AT_TIMERS = 0.5
_HOW_TO_FOLLOW = (
    'Follow it with `get_run`. With `until: "end"` that holds its answer while the run waits for a callback or for '
    "someone else."
)

Until = Literal["pause", "end"]


async def at_rest(asker: Asker, id: str, seconds: float, until: Until = "pause") -> api.Run:
    """The run once it has ended or paused, or the time is up. Its `waits` are also those of the runs that it awaits.

    A run is still `paused` for a moment after it was answered, which a client that has just approved must not be told.
    """
    app, watcher, deadline = asker.app, asker.watcher, time.monotonic() + seconds
    horizon = time.time() + seconds
    while True:
        run = await get_run(id, app, asker.who)
        if run.status in ENDED:
            return run
        found, left = await app.store.read(awaited.of, asker.who.tenant, id, horizon), deadline - time.monotonic()
        is_enough = until == "pause" and found.is_at_rest and found.last_seq == run.last_seq
        if left <= 0 or watcher.is_closed or is_enough:
            return run.model_copy(update={"waits": [views.wait(row) for row in found.waits[:MOST_WAITS]]})
        await _a_change(asker, run, left, until)


async def _a_change(asker: Asker, run: api.Run, seconds: float, until: Until) -> None:
    if until == "end":
        await asker.watcher.until(run.id, lambda _, status: status in ENDED, seconds)
    elif run.status == "paused":  # what moves may be a run below it
        await asker.watcher.until(run.id, lambda seq, _: seq != run.last_seq, min(seconds, _SECONDS_BETWEEN_LOOKS))
    else:  # a wait that opens beside a timer does not change the status
        await asker.watcher.until_at_rest(run.id, min(seconds, _SECONDS_BETWEEN_LOOKS_AT_TIMERS))


def about_run(run: api.Run) -> dict[str, str]:
    return {"runId": run.id, "status": run.status}


def as_report(run: api.Run, *, with_stacks: bool = False) -> dict[str, Json]:
    stacks = {} if with_stacks else {"error": {"stack"}, "cleanup_errors": {"__all__": {"stack"}}}
    left_out: dict[str, Json] = {"input": True, **stacks}
    advice = {} if run.status in ENDED else {"message": f"The run has not ended. {_HOW_TO_FOLLOW}"}
    return {"runId": run.id, **run.model_dump(mode="json", exclude=left_out), **advice}


def as_result(run: api.Run) -> Answer:
    """For a recipe's own tool."""
    about = about_run(run)
    if run.status == "completed":
        return Answer(run.output if isinstance(run.output, dict) else {"result": run.output}, about=about)
    if run.status in ENDED:
        error = run.error or api.Error(code="canceled", message="The run was canceled.")
        return Answer(about | error.model_dump(mode="json", exclude={"stack"}), is_error=True, about=about)
    standing = {
        "waits": [wait.model_dump(mode="json") for wait in run.waits],
        "activeNodes": [id for id, node in run.nodes.items() if node.status in ("running", "retrying", "paused")],
        "message": f"The run has not ended, and goes on by itself. Do not call this again. {_HOW_TO_FOLLOW}",
    }
    return Answer(about | standing, about=about)
