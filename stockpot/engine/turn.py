"""The working space of one turn of the engine: the plan, the state, the time, and what is piling up to hand out."""

from dataclasses import dataclass, field

from stockpot.engine import debts
from stockpot.engine.state import Ending, Failure, RunState, Scope, Stop, Timer, TimerPurpose, derive_key
from stockpot.engine.step import Action, CancelTimer, Event, Journal
from stockpot.events import EventType
from stockpot.language.plan import Graph, Plan
from stockpot.values import Json
from stockpot.values.measuring import Scale

GRACE = 10.0
_KEY_PREFIX = 64
_MOVING: tuple[TimerPurpose, ...] = ("delay", "retry", "every", "grace", "throttle")


@dataclass(frozen=True, slots=True)
class Raised:
    """An event as triggers see it."""

    name: str
    key: str
    fields: dict[str, Json]
    causes: tuple[str, ...] = ()


@dataclass(slots=True)
class Notice:
    """A named event on its way to the nodes that wait for it."""

    name: str
    payload: Json
    paths: list[str]
    """The next one last."""
    is_taken: bool = False


@dataclass(slots=True)
class Turn:
    plan: Plan
    state: RunState
    now: float
    journal: Journal
    scale: Scale = field(default_factory=Scale)
    actions: list[Action] = field(default_factory=list)
    changed: dict[str, Scope] = field(default_factory=dict)
    """The nodes to record, by path, each with its scope, which may have closed by then."""
    failing: list[Scope] = field(default_factory=list)
    stopping: list[tuple[Scope, Stop]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    loose_ends: list[tuple[Scope, Ending]] = field(default_factory=list)
    loose_failure: Failure | None = None
    raised: list[Raised] = field(default_factory=list)
    work: int = 0

    def graph_of(self, scope: Scope) -> Graph:
        graph = self.plan.programs[scope.recipe].graph
        for step in scope.address:
            graph = graph.inner(step)
        return graph

    def key(self, *parts: object) -> str:
        return derive_key(self.state.identity.id, self.state.identity.attempt, *parts)

    def emit(
        self, type: EventType, about: str, fields: dict[str, Json], *, causes: tuple[str, ...] = (), fires: bool = True
    ) -> None:
        key = self.key(type, about)
        # The node's path comes first, so that a step's events share a few pages of the store's index on keys.
        self.journal.events.append(Event(fields.get("nodeId", "")[:_KEY_PREFIX] + key, type, self.now, fields))
        if fires and self.plan.program.triggers:
            self.raised.append(Raised(type, key, fields, causes))

    def set_timer(self, path: str, purpose: TimerPurpose, due: float, label: str) -> None:
        self.clear_timer(path, purpose)
        timer = Timer(f"{purpose} {path}", path, purpose, due, label)
        self.state.timers[timer.name] = timer
        self.state.sleeping += purpose in _MOVING
        self.actions.append(timer)

    def timer(self, path: str, purpose: TimerPurpose) -> Timer:
        return self.state.timers[f"{purpose} {path}"]

    def clear_timer(self, path: str, purpose: TimerPurpose) -> None:
        if timer := self.state.timers.pop(f"{purpose} {path}", None):
            self.state.sleeping -= purpose in _MOVING
            self.actions.append(CancelTimer(timer.name))

    def forget(self, prefixes: list[str]) -> None:
        """Drop what was recorded of the nodes under these prefixes."""
        self.journal.forgotten += prefixes
        under = tuple(prefixes)
        debts.take(self.state, prefixes)
        self.changed = {path: scope for path, scope in self.changed.items() if not path.startswith(under)}
        self.state.kept = {path: node for path, node in self.state.kept.items() if not path.startswith(under)}
