"""The engine inside a batch's activity. It runs the nodes under the paths and keys that the run would give them."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace

from stockpot.engine.engine import Engine
from stockpot.engine.gathering import omitted
from stockpot.engine.messages import Message
from stockpot.engine.scopes import open_scope
from stockpot.engine.state import Ending, NodeState, RunState, Scope, Stop
from stockpot.engine.step import Batch, NodeRecord, Step, Stored
from stockpot.engine.surroundings import scopes_of
from stockpot.engine.turn import Turn
from stockpot.language import paths
from stockpot.language.plan import Plan
from stockpot.values import Json, limits

STOPPED = "Its `foreach` was stopped."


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
        self._under_way = [record for record in records.values() if record.status in ("running", "retrying")]
        begun = {prefix for path in records for prefix in paths.prefixes_of(path)} if batch.is_stopped else None
        self._unopened = deque(
            index for index in batch.items if begun is None or paths.body_prefix(batch.owner, index) in begun
        )
        self._open = self._size = 0
        self._stop: Stop | None = None
        self.endings: dict[int, Ending] = {}

    @property
    def is_done(self) -> bool:
        return not (self._open or self._unopened)

    def advance(self, now: float, messages: Iterable[Message] = (), *, hold: bool = False) -> Step:
        step = super().advance(now, messages, hold=hold)
        if self.is_done:  # a stop has kept it from coming to some of what a lost batch had left
            left = (record for record in self._under_way if record.path in self.state.kept)
            step.journal.nodes += [replace(record, status="canceled", finished_at=now) for record in left]
        return step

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
            if self._batch.is_stopped:
                turn.stopping.append((self.state.scopes[prefix], Stop(STOPPED, grace=True)))


def _kept(record: NodeRecord) -> NodeState:
    if record.status in ("completed", "skipped", "failed"):
        result = {name: getattr(record, name) for name in ("slot", "output", "error", "finished_at", "failed_first")}
        return NodeState(record.status, **result)
    # An attempt that was cut short is made again under its number. So is a body's last, to see which items to repeat.
    is_over = record.status == "retrying" and bool(record.key)
    attempts = record.attempts if is_over else max(record.attempts - 1, 0)
    past = {name: getattr(record, name) for name in ("key", "now", "started_at", "history", "logs")}
    return NodeState(attempts=attempts, **past)
