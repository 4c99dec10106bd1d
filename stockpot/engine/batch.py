"""The engine inside a batch's activity. It runs the nodes under the paths and keys that the run would give them."""

from collections import deque
from collections.abc import Mapping

from stockpot import limits, paths
from stockpot.engine.engine import Engine
from stockpot.engine.gathering import omitted
from stockpot.engine.scopes import open_scope
from stockpot.engine.state import Ending, NodeState, RunState, Scope, Stop
from stockpot.engine.step import Batch, NodeRecord, Stored
from stockpot.engine.surroundings import scopes_of
from stockpot.engine.turn import Turn
from stockpot.language.plan import Plan
from stockpot.values import Json


class BatchEngine(Engine):
    def __init__(
        self, plan: Plan, batch: Batch, seed: str, records: Mapping[str, NodeRecord], values: Mapping[Stored, Json] = {}
    ) -> None:
        """`records` is what the store has of these items, from an attempt at the batch or at the run."""
        scopes = scopes_of(batch, values)
        state = RunState(batch.identity, None, started_at=0, scopes=scopes, sends_batches=False, is_batch=True)
        state.kept = {path: _kept(record) for path, record in records.items()}
        super().__init__(plan.without_triggers(), state)
        self._batch, self._seed = batch, seed
        self._unopened = deque(batch.items)
        self._open = self._size = 0
        self._stop: Stop | None = None
        self.endings: dict[int, Ending] = {}

    @property
    def is_done(self) -> bool:
        return not (self._open or self._unopened)

    def stop(self, reason: str, *, grace: bool) -> None:
        self._unopened.clear()
        self._stop = Stop(reason, grace)

    def has_work(self, *, hold: bool = False) -> bool:
        return bool(self._stop) or super().has_work() or self._has_room

    @property
    def _has_room(self) -> bool:
        return bool(self._unopened) and self._open < self._batch.at_once

    def _follow_up(self, turn: Turn) -> None:
        super()._follow_up(turn)
        while turn.loose_ends or turn.loose_failure or self._stop or self._has_room:
            self._tend(turn)
            super()._follow_up(turn)

    def _tend(self, turn: Turn) -> None:
        for scope, ending in turn.loose_ends:
            self._size += turn.scale.size(ending.output)
            is_too_much = ending.status == "completed" and self._size > limits.GATHERED_BYTES
            self.endings[scope.names["index"]] = Ending("completed", omitted("The output")) if is_too_much else ending
            self._open -= 1
        prefix, id = paths.split(self._batch.owner)
        outer = self.state.scopes[prefix]
        settings = turn.graph_of(outer).nodes[id].settings
        if turn.loose_failure and settings.get("on_error") != "collect" and not self._stop:
            self.stop(f"`{turn.loose_failure.node}` failed.", grace=True)
        turn.loose_ends, turn.loose_failure = [], None
        if self._stop:
            turn.stopping += [(scope, self._stop) for scope in self.state.scopes.values() if scope.is_loose]
            self._stop = None
        while self._has_room:
            index = self._unopened.popleft()
            item, prefix = self._batch.items[index], paths.body_prefix(self._batch.owner, index)
            names = {"item": item, settings.get("as") or "item": item, "index": index}
            self._open += 1
            open_scope(turn, Scope(prefix, outer.recipe, [*outer.address, id], self._seed, item, names, is_loose=True))


def _kept(record: NodeRecord) -> NodeState:
    if record.status in ("completed", "skipped", "failed"):
        return NodeState(record.status, slot=record.slot, output=record.output, error=record.error)
    return NodeState(key=record.key, now=record.now)
