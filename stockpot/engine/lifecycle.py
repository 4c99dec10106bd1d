"""The start and the end of a run."""

from collections import Counter

from stockpot.engine import cleanup
from stockpot.engine.children import cancel_child, launch
from stockpot.engine.scopes import open_scope
from stockpot.engine.state import Cleanup, Ending, Failure, RunState, Scope, Standing, Stop
from stockpot.engine.turn import GRACE, Raised, Turn
from stockpot.events import RunStatus
from stockpot.language import paths
from stockpot.values import Json

RUN = ""
"""The path under which the run's own timer is kept."""

CANCELED = Stop("The run was canceled.", grace=False)


def begin(turn: Turn) -> None:
    state = turn.state
    state.started_at = turn.now
    fields = {
        "executionId": state.identity.id,
        "status": "running",
        "totalNodes": len(turn.plan.program.graph.nodes),
        "attempt": state.identity.attempt,
    }
    open_scope(turn, Scope(paths.ROOT, turn.plan.main, [], "", state.input, {"input": state.input}))
    turn.emit("execution-started", "", fields, fires=not state.resumed)
    for child in list(state.children.values()):
        launch(turn, child, None, again=True)


def cancel(turn: Turn, *, force: bool = False) -> None:
    state = turn.state
    state.canceled, state.forced = True, state.forced or force
    state.held &= not turn.plan.cleans_up  # or its undos would wait for a `resume`
    stop_canceled(turn)
    for id, child in state.children.items():
        child.canceling &= not force  # it has to be told again
        if state.cancels(child):
            cancel_child(turn, id)
    if state.ending and state.ending.status == "completed":
        state.ending = Ending("canceled")


def stop_canceled(turn: Turn) -> None:
    scopes = turn.state.scopes
    cleanups = [scope for scope in scopes.values() if scope.cleanup] if turn.state.forced else []
    turn.stopping += [(scope, CANCELED) for scope in (scopes[paths.ROOT], *cleanups)]


def fail_run(turn: Turn, failure: Failure) -> None:
    """For a failure that is not a node's."""
    state, root = turn.state, turn.state.scopes[paths.ROOT]
    if state.ending is None and root.failure is None:
        root.failure = failure
        turn.failing.append(root)
    elif state.ending and state.ending.status == "completed":
        state.ending = Ending("failed", error=failure)


def conclude(turn: Turn, ending: Ending) -> None:
    """Every node has settled."""
    state = turn.state
    state.ending = Ending("canceled") if state.canceled and ending.status == "completed" else ending
    # Its triggers fire now, as the run may have to wait for their children and the event itself must come last.
    turn.raised.append(Raised("execution-completed", turn.key("conclusion"), _summary(turn, state.ending)))


def end_if_done(turn: Turn) -> None:
    state = turn.state
    if state.ending is None:
        return
    root = state.scopes[paths.ROOT]
    if state.ending.status != "completed" and not root.is_cleaning_up:  # a child or a `cancel` can come this late
        root.is_cleaning_up = cleanup.undo(turn, Cleanup(paths.ROOT), [paths.ROOT])
    if root.is_cleaning_up:
        return
    if _ending_at_once(turn):
        if not state.sleeping:
            turn.set_timer(RUN, "grace", turn.now + GRACE, "waiting for canceled children")
        return
    turn.clear_timer(RUN, "grace")
    if not any(child.wait or child.canceling for child in state.children.values()):
        state.ended = True
        turn.journal.ending = state.ending
        turn.emit("execution-completed", "", _summary(turn, state.ending), fires=False)


def give_up_on_canceled_children(turn: Turn) -> None:
    for id in _ending_at_once(turn):
        del turn.state.children[id]


def _ending_at_once(turn: Turn) -> list[str]:
    """The canceled children that have nothing to clean up."""
    children = turn.state.children.values()
    return [child.id for child in children if child.canceling and child.recipe not in turn.plan.slow_to_cancel]


def _summary(turn: Turn, ending: Ending) -> dict[str, Json]:
    state = turn.state
    counts = Counter(node.status for node in state.scopes[paths.ROOT].nodes.values())
    return {
        "executionId": state.identity.id,
        "status": ending.status,
        "durationMs": round((turn.now - (turn.now if state.started_at is None else state.started_at)) * 1000),
        "completedNodes": counts["completed"],
        "failedNodes": counts["failed"],
        "skippedNodes": counts["skipped"],
        **({"errorMessage": ending.error.message, "error": ending.error.as_data()} if ending.error else {}),
    }


def standing_of(state: RunState) -> Standing:
    root = state.scopes.get(paths.ROOT)
    failure = state.ending.error if state.ending else root.failure if root else None
    return Standing(state.canceled, state.ending is not None, failure, state.forced)


def status_of(state: RunState) -> RunStatus:
    if state.ended and state.ending:
        return state.ending.status
    if state.started_at is None:
        return "pending"
    if state.closing or any(_wants_a_call(state, path) for path in state.calls):
        return "running"
    if state.held:
        return "paused"
    if state.ready or state.sleeping or any(_wants_a_call(state, path) for path in state.backlog):
        return "running"
    busy = any(child.canceling or (child.wait and child.status != "paused") for child in state.children.values())
    return "running" if busy else "paused"


def _wants_a_call(state: RunState, path: str) -> bool:
    """A node that only polls is as paused as one that waits for its callback."""
    prefix, id = paths.split(paths.caller_of(path))
    node = state.scopes[prefix].nodes.get(id) if prefix in state.scopes else None
    return node is not None and node.status in ("pending", "retrying", "running")
