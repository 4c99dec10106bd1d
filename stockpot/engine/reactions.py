"""Routes each message to the node that it is about. One that is late, repeated or for nobody does nothing."""

from stockpot.engine import lifecycle
from stockpot.engine.behaviours import ACTIVITY, APPROVAL, CALL, FOREACH, WAIT, behaviour_of, tasks
from stockpot.engine.behaviours.call import child_failure
from stockpot.engine.behaviours.waits import announce
from stockpot.engine.children import event_fields
from stockpot.engine.messages import (
    CallbackArrived,
    CallFinished,
    ChildChanged,
    CommandArrived,
    KeyedEventArrived,
    Message,
    Outcome,
    ProgressArrived,
    Report,
    TimerFired,
)
from stockpot.engine.node import Node
from stockpot.engine.revival import take_back
from stockpot.engine.scheduler import follow_up, guarded, set_going
from stockpot.engine.state import Timer
from stockpot.engine.turn import Turn
from stockpot.errors import Conflict, StockpotError
from stockpot.events import ENDED
from stockpot.language import paths


def react(turn: Turn, message: Message) -> None:
    state = turn.state
    match message:
        case CallFinished(path, call_id, outcome):
            if state.calls.get(path) == call_id and (node := Node.at(turn, paths.caller_of(path))):
                del state.calls[path]
                with guarded(node):
                    if node.spec.activity:
                        ACTIVITY.finished(node, outcome)
                    else:
                        _batch_ended(node, path, outcome)
        case CallbackArrived(key, body):
            if key in state.waits and (node := Node.at(turn, state.waits[key])):
                with guarded(node):
                    tasks.called_back(node, body)
        case ProgressArrived(key, line):
            if key in state.waits and (node := Node.at(turn, state.waits[key])):
                node.add_logs([line])
        case KeyedEventArrived(key):
            if key in state.waits and (node := Node.at(turn, state.waits[key])):
                with guarded(node):
                    WAIT.receive_keyed(node, message)
        case TimerFired(timer):
            if state.timers.get(timer.name) == timer:
                _timer_fired(turn, timer)
        case ChildChanged():
            _child_changed(turn, message)
        case CommandArrived():
            _command_arrived(turn, message)


def _batch_ended(node: Node, path: str, outcome: Outcome) -> None:
    turn, report = node.turn, outcome.report or Report()
    if outcome.failure:
        FOREACH.lost(node, path, outcome.failure)
        return
    FOREACH.take_in(node, path, report)
    scopes = take_back(node, report)
    FOREACH.stop_again(node)
    set_going(turn, scopes)
    for result in report.results:
        react(turn, result)
        follow_up(turn)
    FOREACH.carry_on(node)


def _timer_fired(turn: Turn, timer: Timer) -> None:
    turn.clear_timer(timer.path, timer.purpose)
    if timer.path == lifecycle.RUN:
        lifecycle.give_up_on_canceled_children(turn)
    elif node := Node.at(turn, timer.path):
        node.state.timers.remove(timer.purpose)
        with guarded(node):
            if timer.purpose == "retry":
                turn.state.ready.append(node.path)
            elif timer.purpose == "timeout":
                behaviour_of(node.spec).time_out(node)
            else:
                behaviour_of(node.spec).wake(node, timer.purpose)


def _child_changed(turn: Turn, news: ChildChanged) -> None:
    child = turn.state.children.get(news.id)
    if child is None or news.seq < child.seq:
        return
    child.status, child.seq = news.status, news.seq
    if news.status not in ENDED:
        return
    del turn.state.children[child.id]
    turn.emit("child-completed", child.id, {**event_fields(child), "status": news.status}, causes=tuple(child.causes))
    if not child.wait:
        return
    if child.node is None:
        if news.status != "completed" and not child.canceling:
            lifecycle.fail_run(turn, child_failure(news))
    elif (node := Node.at(turn, child.node)) and node.state.child == child.id:
        with guarded(node):
            CALL.child_ended(node, news)


def _command_arrived(turn: Turn, command: CommandArrived) -> None:
    refusal = None
    try:
        _obey(turn, command)
    except StockpotError as error:
        refusal = error.message
    turn.journal.commands.setdefault(command.id, refusal)


def _obey(turn: Turn, command: CommandArrived) -> None:
    state, payload = turn.state, command.payload
    match command.type:
        case "cancel":
            lifecycle.cancel(turn, force=payload.get("force") is True)
        case "pause" | "resume":
            state.held = command.type == "pause"
        case "event":
            announce(turn, command.id, str(payload.get("name")), payload.get("payload"), at=command.at)
        case "approve":
            node = Node.at(turn, state.waits[payload["key"]]) if payload["key"] in state.waits else None
            if node is None or node.spec.use != "approval":
                raise Conflict("The node had stopped waiting.")
            with guarded(node):
                APPROVAL.decide(node, payload)
