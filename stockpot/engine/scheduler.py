"""Moves nodes along: decides who runs, closes scopes, and spreads a failure or a cancellation."""

from collections import deque

from stockpot.engine import cleanup, flow, lifecycle, races
from stockpot.engine.behaviours import ACTIVITY, FOREACH, WAIT, behaviour_of
from stockpot.engine.behaviours.container import Container, ending_under
from stockpot.engine.behaviours.waits import queue
from stockpot.engine.node import Node
from stockpot.engine.scopes import ending_of
from stockpot.engine.state import Cleanup, Ending, Failure, RunState, Scope, Stop
from stockpot.engine.triggers import fire_triggers
from stockpot.engine.turn import Turn
from stockpot.errors import StockpotError
from stockpot.events import SETTLED
from stockpot.language import paths

_WORK_OF_A_MOVE = 100


class guarded:  # a class, as a generator is slow for something that wraps every move
    """Whatever goes wrong fails the node. An exception that left the engine would make Temporal retry for ever."""

    def __init__(self, node: Node) -> None:
        self._node = node

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if isinstance(error, Exception):
            _give_up(self._node, error)
        return isinstance(error, Exception)


def _give_up(node: Node, error: Exception) -> None:
    if isinstance(error, StockpotError):
        failure = Failure(error.code, error.message)
    else:
        failure = Failure("internal_error", f"{type(error).__name__}: {error}")
    if node.state.status == "pending":
        node.begin()
    if node.state.body and node.state.body.is_busy:
        behaviour_of(node.spec).abort(node, failure)
    elif node.state.status not in SETTLED:
        node.fail(failure)


def can_move(state: RunState, *, hold: bool) -> bool:
    return bool(state.closing or (not hold and (_next_to_call(state) or (state.ready and not state.held))))


def _next_to_call(state: RunState) -> deque[str] | None:
    if state.room_for_calls <= 0:
        return None
    return state.polls or (None if state.held else state.backlog)


def move(turn: Turn) -> None:
    """Do the next thing, given that there is one."""
    state = turn.state
    turn.work += _WORK_OF_A_MOVE
    if state.closing:
        _close(turn, state.scopes[state.closing.popleft()])
    elif line := _next_to_call(state):
        node = Node.at(turn, line.popleft())
        # A node that was answered while its poll waited may be queued again, for a call that a `pause` holds back.
        if node and node.state.queued and (node.state.status == "paused") == (line is state.polls):
            node.state.queued = False
            with guarded(node):
                _start(node)
    elif node := Node.at(turn, state.ready.popleft()):
        with guarded(node):
            _decide(node)


def _decide(node: Node) -> None:
    state = node.state
    if state.unsettled or state.queued or state.timers or state.status not in ("pending", "retrying"):
        return  # an entry left over from an earlier scope with the same path
    if state.status == "pending":
        if reason := flow.skip_reason(node.spec, node.scope):
            node.skip(reason)
            return
        if node.spec.when is not True and not node.render(node.spec.when):
            node.skip("Its `if` is false.")
            return
    if node.spec.activity:
        state.queued = True
        node.turn.state.backlog.append(node.path)
    else:
        _start(node)


def _start(node: Node) -> None:
    if node.state.status == "paused":
        ACTIVITY.poll(node)
    elif node.state.status == "running":
        (ACTIVITY if node.spec.activity else FOREACH).send(node)
    else:
        node.begin()
        behaviour_of(node.spec).start(node)


def _owner(turn: Turn, scope: Scope) -> tuple[Node, Container] | None:
    return None if scope.prefix == paths.ROOT or scope.cleanup else _container(turn, paths.owner_of(scope.prefix)[0])


def _container(turn: Turn, path: str) -> tuple[Node, Container] | None:
    node = Node.at(turn, path)
    behaviour = behaviour_of(node.spec) if node else None
    return (node, behaviour) if node and isinstance(behaviour, Container) else None


def _close(turn: Turn, scope: Scope) -> None:
    if scope.is_cleaning_up:
        return
    ending = ending_of(turn, scope)
    if scope.cleanup:
        del turn.state.scopes[scope.prefix]
        _cleanup_ended(turn, scope.cleanup, ending)
    elif scope.is_loose:
        turn.loose_ends.append((turn.state.scopes.pop(scope.prefix), ending))
        turn.loose_failure = turn.loose_failure or ending.error
    elif owner := _owner(turn, scope):
        node, container = owner
        if not (container.cleans_up and _cleans_up(turn, scope, ending_under(node, ending))):
            del turn.state.scopes[scope.prefix]
            with guarded(node):
                container.scope_closed(node, scope, ending)
    elif turn.state.ending is None and not _cleans_up(turn, scope, ending):
        lifecycle.conclude(turn, ending)


def _cleans_up(turn: Turn, scope: Scope, ending: Ending) -> bool:
    if not (turn.plan.cleans_up and cleanup.go_on(turn, scope, ending)):
        return False
    if ending.error and not scope.failure:  # of its `output`, which all around it should not have to wait for
        scope.failure = ending.error
        turn.failing.append(scope)
    return True


def _cleanup_ended(turn: Turn, ended: Cleanup, ending: Ending) -> None:
    host = turn.state.scopes[ended.host]
    if ended.then is None:
        cleanup.note_finally(host, ending)
        turn.failing.append(host)
    if cleanup.undo_next(turn, ended):
        return
    if ended.node is None:
        host.is_cleaning_up = False
        turn.state.closing.append(host.prefix)
    elif owner := _container(turn, ended.node):
        node, container = owner
        with guarded(node):
            container.undone(node)


def take_up(turn: Turn) -> None:
    state = turn.state
    state.revived = False
    if state.canceled:
        lifecycle.stop_canceled(turn)
    set_going(turn, list(state.scopes.values()))


def set_going(turn: Turn, scopes: list[Scope]) -> None:
    """Take up what was under way in scopes that were built from records. Stopping comes first, so it opens nothing."""
    state = turn.state
    running = [
        Node.of(turn, each, id) for each in scopes for id, node in each.nodes.items() if node.status == "running"
    ]
    turn.failing += [scope for scope in scopes if scope.failure]
    for scope in scopes if turn.plan.has_race else ():
        races.stop_losers(turn, scope)
    for node in running:
        if (body := node.state.body) and (failure := body.failure):
            body.failure = None
            behaviour_of(node.spec).abort(node, failure)
        elif body and node.spec.use == "foreach" and not state.canceled:
            with guarded(node):  # its last item may have ended in the last step, and a stop must not cancel it then
                FOREACH.complete_if_done(node, body)
    follow_up(turn)
    for node in running:
        if node.state.status == "running":
            with guarded(node):
                behaviour_of(node.spec).take_up(node)


def follow_up(turn: Turn) -> None:
    """Deal with what the last move set off, before anything else can start."""
    while True:
        if turn.stopping:
            _stop(turn, *turn.stopping.pop(0))
        elif turn.failing:
            _spread_failure(turn, turn.failing.pop(0))
        elif turn.notices:
            _deliver(turn)
        elif turn.raised:
            if failure := fire_triggers(turn, turn.raised.pop(0)):
                lifecycle.fail_run(turn, failure)
        else:
            return


def _deliver(turn: Turn) -> None:
    """To one node, since that may win a race against the next. An event that no node is left for is queued."""
    notice = turn.notices[0]
    if not notice.paths:
        del turn.notices[0]
        if not notice.is_taken:
            queue(turn, notice.name, notice.payload)
    elif node := Node.at(turn, notice.paths.pop()):
        notice.is_taken = True
        with guarded(node):
            WAIT.receive(node, notice.payload)


def _spread_failure(turn: Turn, scope: Scope) -> None:
    if failure := scope.failure:
        _stop(turn, scope, Stop(f"`{failure.node}` failed." if failure.node else "The run failed.", grace=True))
        if scope.is_loose:
            turn.loose_failure = turn.loose_failure or failure
        elif owner := _owner(turn, scope):
            node, container = owner
            container.scope_failing(node, failure)


def _stop(turn: Turn, scope: Scope, stop: Stop) -> None:
    if scope.stop and (stop.grace or not scope.stop.grace):
        return
    scope.stop = stop
    for id, state in scope.nodes.items():
        if state.status in ("running", "paused"):
            node = Node.of(turn, scope, id)
            behaviour_of(node.spec).stop(node, stop)
        elif state.status not in SETTLED:
            Node.of(turn, scope, id).cancel(stop.reason)
