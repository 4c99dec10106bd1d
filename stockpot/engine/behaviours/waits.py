"""Waiting for a named event or for a person."""

import math

from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.node import Node
from stockpot.engine.state import Failure, TimerPurpose, Wait
from stockpot.engine.turn import Raised, Turn
from stockpot.errors import LimitExceeded
from stockpot.language import controls
from stockpot.language.expressions import is_template
from stockpot.values import Json, check_limits, timestamp

MAILBOX_SIZE = 1_000


class WaitForEvent(Behaviour):
    def start(self, node: Node) -> None:
        settings, state = node.settings(controls.Wait), node.turn.state
        if state.mailbox.get(settings.event):
            node.turn.journal.mailbox = state.mailbox
            node.complete(state.mailbox[settings.event].pop(0))
        else:
            node.pause(Wait("event", event=settings.event), settings.timeout)
            state.listeners.setdefault(settings.event, []).append(node.state.key)

    def receive(self, node: Node, payload: Json) -> None:
        node.resume()
        node.complete(payload)

    def wake(self, node: Node, purpose: TimerPurpose) -> None:
        event = node.state.wait and node.state.wait.event
        node.retry_or_fail(Failure("wait_timeout", f"The event `{event}` did not arrive within the `timeout`."))


class Emit(Behaviour):
    def start(self, node: Node) -> None:
        settings = node.settings(controls.Emit)
        announce(node.turn, node.state.key, settings.event, settings.payload, node.path)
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
        turn.notices += [(path, payload) for path in waiting]
    elif _may_be_awaited(turn, name):
        if sum(map(len, state.mailbox.values())) >= MAILBOX_SIZE:
            raise LimitExceeded(f"The run holds the limit of {MAILBOX_SIZE:,} events that no `wait` has taken yet.")
        state.mailbox.setdefault(name, []).append(payload)
        turn.journal.mailbox = state.mailbox
    turn.raised.append(Raised(name, key, {"name": name, "payload": payload, "nodeId": source}))


def _deadline(turn: Turn, path: str) -> float:
    node = Node.at(turn, path)
    return min((turn.timer(path, purpose).due for purpose in (node.state.timers if node else ())), default=math.inf)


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
