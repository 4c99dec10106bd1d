"""Waiting for a named event or for a person."""

from stockpot.engine import races
from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.messages import KeyedEventArrived
from stockpot.engine.node import Node
from stockpot.engine.state import Failure, TimerPurpose, Wait
from stockpot.engine.step import KeyedEvent
from stockpot.engine.turn import Notice, Raised, Turn
from stockpot.errors import LimitExceeded
from stockpot.language import controls
from stockpot.language.expressions import is_template
from stockpot.values import Json, check_limits, preview, timestamp

MAILBOX_SIZE = 1_000


class WaitForEvent(Behaviour):
    def start(self, node: Node) -> None:
        settings, state = node.settings(controls.Wait), node.turn.state
        if settings.key is not None:  # the store has such events, also those that came early
            node.pause(Wait("event", event=settings.event, event_key=settings.key), settings.timeout)
        elif state.mailbox.get(settings.event):
            node.turn.journal.mailbox = state.mailbox
            node.complete(state.mailbox[settings.event].pop(0))
        else:
            node.pause(Wait("event", event=settings.event), settings.timeout)
            state.listeners.setdefault(settings.event, []).append(node.state.key)

    def receive(self, node: Node, payload: Json) -> None:
        node.resume()
        node.complete(payload)

    def receive_keyed(self, node: Node, event: KeyedEventArrived) -> None:
        if event.at < races.deadline(node.turn, node.path):
            self.receive(node, event.payload)

    def wake(self, node: Node, purpose: TimerPurpose) -> None:
        wait = node.state.wait or Wait("event")
        event = f"`{wait.event}`" + ("" if wait.event_key is None else f" with the key {preview(wait.event_key)}")
        node.retry_or_fail(Failure("wait_timeout", f"The event {event} did not arrive within the `timeout`."))


class Emit(Behaviour):
    def start(self, node: Node) -> None:
        settings, turn, id = node.settings(controls.Emit), node.turn, node.state.key
        if settings.key is None:
            announce(turn, id, settings.event, settings.payload, node.path)
        else:
            turn.journal.emitted.append(KeyedEvent(id, settings.event, settings.key, settings.payload))
            fields = {"name": settings.event, "key": settings.key, "payload": settings.payload, "nodeId": node.path}
            turn.raised.append(Raised(settings.event, id, fields))
        node.pass_on(node.data)


def announce(
    turn: Turn, key: str, name: str, payload: Json, source: str | None = None, *, at: float | None = None
) -> None:
    """Raise a named event. It wakes every node that is waiting for it; with none, it is kept for the next to ask.

    One that was taken `at` or after a node's deadline is too late for that node, whichever the engine hears of first.
    """
    check_limits(payload, f"The payload of `{name}`")
    state = turn.state
    listening = [state.waits[each] for each in state.listeners.pop(name, []) if each in state.waits]
    if waiting := [path for path in listening if at is None or at < _deadline(turn, path)]:
        turn.notices.append(Notice(name, payload, waiting[::-1]))
    elif _may_be_awaited(turn, name):
        if sum(map(len, state.mailbox.values())) >= MAILBOX_SIZE:
            raise LimitExceeded(f"The run holds the limit of {MAILBOX_SIZE:,} events that no `wait` has taken yet.")
        queue(turn, name, payload)
    turn.raised.append(Raised(name, key, {"name": name, "payload": payload, "nodeId": source}))


def queue(turn: Turn, name: str, payload: Json) -> None:
    turn.state.mailbox.setdefault(name, []).append(payload)
    turn.journal.mailbox = turn.state.mailbox


def _deadline(turn: Turn, path: str) -> float:
    node = Node.at(turn, path)
    own = [turn.timer(path, purpose).due for purpose in (node.state.timers if node else ())]
    return min([*own, races.deadline(turn, path)])


def _may_be_awaited(turn: Turn, name: str) -> bool:
    return any(event == name or is_template(event) for event in turn.plan.awaited_events)


class Approval(Behaviour):
    def start(self, node: Node) -> None:
        settings = node.settings(controls.Approval)
        node.pause(Wait("approval", message=settings.message, form=settings.form), settings.timeout)

    def decide(self, node: Node, decision: dict[str, Json]) -> None:
        approved = decision.get("approved") is True
        node.resume()
        node.complete(
            {
                "approved": approved,
                "by": decision.get("by"),
                "at": decision.get("at") or timestamp(node.turn.now),
                "values": decision.get("values") or {},
            },
            "approved" if approved else "rejected",
        )

    def wake(self, node: Node, purpose: TimerPurpose) -> None:
        node.retry_or_fail(Failure("approval_timeout", "Nobody approved or rejected within the `timeout`."))
