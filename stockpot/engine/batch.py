"""The engine inside a batch's activity. It runs the nodes under the paths and keys that the run would give them.

A step that does what only the run can do is dropped whole, and ends the batch. The run then takes that step itself,
from the records of the step before and the same results. So no behaviour needs to know whether it is in a batch.
"""

from collections.abc import Container, Iterable, Mapping
from math import inf

from stockpot.engine import state as states
from stockpot.engine.engine import Engine
from stockpot.engine.gathering import omitted
from stockpot.engine.messages import CallFinished, Message, Report
from stockpot.engine.revival import UNDER_WAY, state_of
from stockpot.engine.scopes import open_scope
from stockpot.engine.state import Ending, RunState, Scope, Timer
from stockpot.engine.step import Action, Batch, Call, Event, NodeRecord, Step, Stored
from stockpot.engine.surroundings import scopes_of
from stockpot.engine.triggers import is_about
from stockpot.engine.turn import Turn
from stockpot.language import paths
from stockpot.language.controls import CONTROLS
from stockpot.language.plan import Plan
from stockpot.values import Json, limits

PATIENCE = 2.0
"""The longest pause that a batch sits through. One that nobody asked for waits no longer for its calls, either."""

LIFETIME = 10.0
"""Of a batch that nobody asked for, so that it does not keep its part of the run's calls from other nodes."""

_BODIES = {"foreach", "loop", "include", "group", "race"}
_OF_THE_RUN = CONTROLS.keys() - {"set", "condition", "switch", "fail", "delay", *_BODIES}


class BatchEngine(Engine):
    def __init__(
        self,
        plan: Plan,
        batch: Batch,
        seed: str,
        records: Mapping[str, NodeRecord],
        components: Container[str],
        values: Mapping[Stored, Json] = {},
    ) -> None:
        """`records` is what the store has of these items, from an attempt at the batch or at the run."""
        state = RunState(batch.identity, None, started_at=0, scopes=scopes_of(batch, values), sends_batches=False)
        state.kept = {path: state_of(record) for path, record in records.items()}
        state.lent = states.CALLS_IN_FLIGHT - (batch.lot.calls or states.CALLS_IN_FLIGHT)
        super().__init__(plan.without_triggers(), state)
        self._batch, self._seed, self._components = batch, seed, components
        self._triggers, self._order = plan.program.triggers.values(), list(batch.items)
        self._opened = self._closed = self._size = self._recorded = 0
        self._endings: dict[int, Ending] = {}
        self._unrecorded: dict[int, Ending] = {}
        self._lost = {paths.index_in(batch.owner, path) for path, each in records.items() if each.status in UNDER_WAY}
        self._began, self._stepped = inf, inf
        self._is_stuck = self._has_stalled = self.has_failed = False

    @property
    def is_over(self) -> bool:
        """What a lost batch had under way is the run's to repeat, which gives up on a call that brings workers down."""
        return self._is_stuck or bool(self._lost) or len(self._endings) == len(self._order)

    def is_overdue(self, now: float) -> bool:
        """Whether it should end now, whatever it has under way."""
        if self._batch.lot.calls is None:
            return False
        self._has_stalled = now >= self._stepped + PATIENCE
        return self._has_stalled or now >= self._began + LIFETIME

    def try_step(self, now: float, messages: Iterable[Message] = ()) -> Step | None:
        """Gives None, and is over, if the step is one for the run. Any other counts once it is confirmed."""
        self._began, self._stepped = min(self._began, now), now
        step = self.advance(now, messages)
        self._is_stuck = (
            self.has_failed
            or bool(step.journal.opened_waits)
            or any(map(self._needs_the_run, step.journal.events))
            or not all(self._can_do(action, now) for action in step.actions)
        )
        return None if self._is_stuck else step

    def confirm(self) -> None:
        """The store has the last step."""
        self._endings |= self._unrecorded
        self._recorded, self._unrecorded = self._opened, {}

    def unfinished(self) -> tuple[list[int], list[int]]:
        """The items that it has begun, and those that the run had better begin itself."""
        begun = sorted(self._lost) or [index for index in self._order[: self._recorded] if index not in self._endings]
        if not (self._is_stuck or self._has_stalled):
            return begun, []
        # If not one item has got through, the next batch would hardly fare better.
        return begun, self._order[self._recorded : self._opened if self._endings else None]

    def report(self, records: Iterable[NodeRecord], results: list[CallFinished]) -> Report:
        """`records` are those of the `unfinished`, and `results` those that no confirmed step has taken in."""
        return Report(self._endings, *self.unfinished(), list(records), results)

    def has_work(self, *, hold: bool = False) -> bool:
        return super().has_work() or self._has_room

    def _needs_the_run(self, event: Event) -> bool:
        if event.type == "node-started" and event.fields["nodeType"] in _OF_THE_RUN:
            return True
        return any(is_about(trigger, event.type, event.fields) for trigger in self._triggers)

    def _can_do(self, action: Action, now: float) -> bool:
        if isinstance(action, Call):
            return action.queue is None and action.spacing is None and action.component in self._components
        return not isinstance(action, Timer) or action.purpose in ("timeout", "grace") or action.due - now <= PATIENCE

    @property
    def _has_room(self) -> bool:
        return self._opened < min(len(self._order), self._closed + self._batch.lot.at_once) and not self.has_failed

    def _follow_up(self, turn: Turn) -> None:
        super()._follow_up(turn)
        while turn.loose_ends or turn.loose_failure or self._has_room:
            self._tend(turn)
            super()._follow_up(turn)

    def _tend(self, turn: Turn) -> None:
        for scope, ending in turn.loose_ends:
            self._size += turn.scale.size(ending.output)
            is_too_much = ending.status == "completed" and self._size > limits.GATHERED_BYTES
            self._unrecorded[scope.names["index"]] = (
                Ending("completed", omitted("The output")) if is_too_much else ending
            )
            self._closed += 1
        prefix, id = paths.split(self._batch.owner)
        outer = self.state.scopes[prefix]
        settings = turn.graph_of(outer).nodes[id].settings
        self.has_failed |= bool(turn.loose_failure) and settings.get("on_error") != "collect"
        turn.loose_ends, turn.loose_failure = [], None
        while self._has_room:
            index = self._order[self._opened]
            item, prefix = self._batch.items[index], paths.body_prefix(self._batch.owner, index)
            names = {"item": item, settings.get("as") or "item": item, "index": index}
            self._opened += 1
            address = [*outer.address, id]
            scope = Scope(prefix, outer.recipe, address, self._seed, item, names, outer.depth, is_loose=True)
            scope.is_shielded = outer.is_shielded
            open_scope(turn, scope)
