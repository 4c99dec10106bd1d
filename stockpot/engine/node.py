"""The life of one node, whatever its component.

pending -> running -> completed | failed          pending -> skipped
           running <-> retrying | paused          anything unsettled -> canceled
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

from stockpot.engine import debts, flow, races
from stockpot.engine.fate import Fate, Kind, fate_of
from stockpot.engine.gathering import within_limit
from stockpot.engine.names import SEED, Extras, evaluate, holds_for, kept_for_undo, names_for
from stockpot.engine.parsing import ParseFailed, apply_parse
from stockpot.engine.state import Attempt, Debt, Failure, LogLine, NodeState, Scope, TimerPurpose, Wait, derive_key
from stockpot.engine.step import CancelCall, Given, NodeRecord, OpenedWait
from stockpot.engine.tokens import CallbackToken
from stockpot.engine.turn import Turn
from stockpot.events import SETTLED, EventType, NodeStatus
from stockpot.language import paths
from stockpot.language.expressions.budget import BYTES_PER_STEP
from stockpot.language.plan import Activity, PlanNode
from stockpot.values import Json, check_limits, clip, limits, timestamp
from stockpot.values.durations import DAY, format_duration
from stockpot.values.validation import Model, parse_settings

# A call can sit in a queue or be retried long before its wait begins, and its token has to outlast that.
TOKEN_SLACK = 30 * DAY
RECORDED = [name for name in NodeRecord.__slots__ if name in NodeState.__slots__]
_recorded_of = attrgetter(*RECORDED)  # they stand together in a record, after its first three fields


@dataclass(slots=True)
class Node:
    turn: Turn
    scope: Scope
    spec: PlanNode
    state: NodeState
    path: str

    @classmethod
    def of(cls, turn: Turn, scope: Scope, id: str) -> "Node":
        return cls(turn, scope, turn.graph_of(scope).nodes[id], scope.nodes[id], scope.prefix + id)

    @classmethod
    def at(cls, turn: Turn, path: str) -> "Node | None":
        """The node, unless it has settled or its scope has closed."""
        prefix, id = paths.split(path)
        scope = turn.state.scopes.get(prefix)
        state = scope and scope.nodes.get(id)  # a body's prefix can have passed to its owner's undo
        return cls.of(turn, scope, id) if scope and state and state.status not in SETTLED else None

    # What it sees

    @property
    def data(self) -> Json:
        return flow.inflow(self.spec, self.scope)

    @property
    def began(self) -> float:
        return self.turn.now if self.state.now is None else self.state.now

    @property
    def callback_url(self) -> str:
        identity, activity = self.turn.state.identity, self.spec.activity
        timeout = activity.pending.timeout if activity and activity.pending else 0
        expires_at = int((self.state.started_at or 0) + timeout + TOKEN_SLACK)
        token = CallbackToken(identity.id, self.state.key, expires_at, self.spec.tested_by is not None)
        return f"{identity.public_url}/workflows/resume?token={token.signed(identity.callback_secret)}"

    @property
    def _next_key(self) -> str:
        return self.turn.key(self.scope.seed, self.path, self.state.attempts + 1)

    def names(self, template: Json) -> dict[str, Json]:
        if self.scope.is_part and (owner := Node.at(self.turn, paths.owner_of(self.scope.prefix)[0])):
            return owner.names(template)
        extras: Extras = {
            "data": lambda: self.data,
            "now": partial(timestamp, self.began),
            "node": lambda: {"path": self.path, "callback_url": self.callback_url},
            SEED: lambda: self.state.key or self._next_key,
        }
        return names_for(self.turn, template, self.scope, self.spec.id, extras)

    def render(self, template: Json, of: Activity | None = None) -> Json:
        return evaluate(self.turn, template, self.names(template), of=of)

    def settings(self, model: type[Model], *, later: tuple[str, ...] = ()) -> Model:
        """Its `with`, rendered and checked. The keys in `later` stay templates."""
        written = self.spec.settings
        rendered = written | self.render({key: value for key, value in written.items() if key not in later})
        self.show_settings(rendered)
        return parse_settings(model, rendered)

    def show_settings(self, settings: Json) -> None:
        self.turn.work += check_limits(settings, f"The `with` of `{self.path}`") // BYTES_PER_STEP
        self.turn.journal.given[self.path] = Given(self.data, settings)

    def log(self, message: str, level: str = "info") -> None:
        self.add_logs([LogLine(self.turn.now, level, clip(message, limits.LOG_LINE_CHARS))])

    def add_logs(self, lines: list[LogLine]) -> None:
        if lines:
            self.state.logs = [*self.state.logs, *lines][-limits.LOG_LINES :]
            self.turn.changed[self.path] = self.scope

    # How it moves on

    def begin(self) -> None:
        """Start an attempt."""
        state, turn = self.state, self.turn
        state.key = state.key or self._next_key
        state.attempts += 1
        state.now = self.began
        state.started_at = state.now if state.started_at is None else state.started_at
        state.error = None
        data = self.data
        turn.journal.given[self.path] = Given(data)
        turn.work += turn.scale.size(data) // BYTES_PER_STEP
        self._move("running", "node-started", {**self._identity, "attemptCount": state.attempts})
        if self.spec.timeout and not self.spec.activity:
            self.set_timer("timeout", self.spec.timeout)

    def annotate_start(self, fields: dict[str, Json]) -> None:
        """Add to the `node-started` event what only the behaviour's `start` can know."""
        self.turn.journal.events[-1].fields.update(fields)

    def pass_on(self, output: Json, slot: str | None = None) -> None:
        """Complete with what other nodes have made."""
        self.complete(within_limit(self.turn.scale, output, f"The output of `{self.path}`"), slot, is_new=False)

    def complete(self, output: Json, slot: str | None = None, *, is_new: bool = True) -> None:
        if self.spec.parse:
            try:
                output = apply_parse(self.spec.parse, output)
            except ParseFailed as error:
                # A second call may well give a better reply; a task that has ended will not.
                in_call = self.spec.activity is not None and self.state.wait is None
                self.retry_or_fail(Failure(error.code, error.message), "passing" if in_call else "ended")
                return
            finally:
                self.turn.work += limits.SCHEMA_STEPS // 10
        scale = self.turn.scale
        size = scale.check(output, f"The output of `{self.path}`") if is_new else scale.size(output)
        self.turn.work += size // BYTES_PER_STEP
        self.state.output, self.state.slot = output, slot
        self._end_attempt(None)
        fields = {
            **self._identity,
            "durationMs": self._duration_ms,
            "artifactCount": len(self.state.files),
            "slot": slot,
        }
        self._settle("completed", "node-completed", fields)
        if undo := self.spec.undo:
            names = kept_for_undo(self.turn, undo.nodes[paths.UNDO].templates, self.scope, self.spec.id)
            self.state.undo_names = names or None
            debts.add(self.turn.state, Debt(self.path, self.state.key, output, names))
        if not self.spec.next and self.turn.plan.has_race:
            races.stop_losers(self.turn, self.scope)

    def fate(self, failure: Failure, kind: Kind = "ended") -> Fate:
        failure = replace(failure, node=failure.node or self.path)

        def holds(test: Json) -> bool:
            return holds_for(self.turn, test, self.names(test) | {"error": failure.as_data()})

        return fate_of(self.spec, self.state.attempts - self.state.excused, failure, kind, holds)

    def is_fatal(self, fate: Fate) -> bool:
        return not (fate.retry or fate.slot or self.spec.handles_error)

    def retry_or_fail(self, failure: Failure, kind: Kind = "ended", *, at_least: float | None = None) -> None:
        fate = self.fate(failure, kind)
        if (policy := fate.retry) is None:
            self._fail(fate)
            return
        self._end_attempt(failure)
        if stop := self.scope.stop:  # it has not failed for good, so a retry of the run must take no `error` edge
            self.state.error = None
            self.cancel(stop.reason)
            return
        self._let_go()
        chance = int(derive_key(self.state.key, self.state.attempts)[:8], 16) / 16**8
        pause = max(policy.pause_after(self.state.attempts - self.state.excused, chance), at_least or 0)
        fields = {"reason": failure.message, "attemptCount": self.state.attempts, "delayMs": round(pause * 1000)}
        self._move("retrying", "node-retrying", fields)
        self.state.now = self.state.wait = self.state.child = None
        self.state.restored = False
        if kind == "ended":
            self.state.key = ""
        self.set_timer("retry", pause)

    def fail(self, failure: Failure) -> None:
        self.retry_or_fail(failure, "final")

    def _fail(self, fate: Fate) -> None:
        self._end_attempt(fate.failure)
        self.state.slot = fate.slot
        fields = {**self._identity, "errorMessage": fate.failure.message, "durationMs": self._duration_ms}
        self._settle("failed", "node-failed", fields | {"slot": fate.slot} if fate.slot else fields)
        if self.is_fatal(fate):
            self.doom_scope(self.state.error or fate.failure)

    def doom_scope(self, failure: Failure) -> None:
        if self.scope.failure is None:
            if self.scope.cleanup and not self.state.failed_first:  # or it has said so before a recovery
                self.turn.journal.cleanup_errors.append(replace(failure, node=failure.node or self.path, stack=None))
            self.scope.failure, self.state.failed_first = failure, True
            self.turn.failing.append(self.scope)

    def skip(self, reason: str) -> None:
        self._settle("skipped", "node-skipped", {"reason": reason})

    def cancel(self, reason: str) -> None:
        self.scope.cut_short = True
        self._settle("canceled", "node-canceled", {"reason": reason})

    def pause(self, wait: Wait, timeout: float | None) -> None:
        if timeout is not None:
            wait.expires_at = self.turn.now + timeout
            self.set_timer("expiry", timeout)
        self.state.wait = wait
        self.turn.state.waits[self.state.key] = self.path
        self.turn.journal.opened_waits.append(OpenedWait(self.state.key, self.path, wait))
        self._move("paused", "node-paused", {"taskId": wait.task_id, "waitKind": wait.kind})

    def resume(self) -> None:
        self._let_go(is_answered=True)
        self.state.restored = False
        self._move("running", "node-resumed", {"taskId": self.state.wait and self.state.wait.task_id})

    def set_timer(self, purpose: TimerPurpose, seconds: float, note: str | None = None) -> None:
        self.set_deadline(purpose, self.turn.now + seconds, note or f"{purpose} {format_duration(seconds)}")

    def set_deadline(self, purpose: TimerPurpose, due: float, note: str) -> None:
        if purpose not in self.state.timers:
            self.state.timers.append(purpose)
        self.turn.set_timer(self.path, purpose, due, clip(f"{self.path}: {note}", 150))

    def clear_timer(self, purpose: TimerPurpose) -> None:
        if purpose in self.state.timers:
            self.state.timers.remove(purpose)
            self.turn.clear_timer(self.path, purpose)

    def record(self) -> NodeRecord:
        state, body = self.state, self.state.body
        record = NodeRecord(self.path, self.spec.name, self.spec.use, *_recorded_of(state))
        if body and state.status == "running":
            record.error = body.failure  # what it will fail with, once its last calls have ended
        if body and self.spec.use == "foreach":
            record.items, record.items_done = len(body.items), len(body.results)
            record.lots = list(body.lots.values()) or None
            record.recalls = bool(body.lots and (body.failure or self.scope.stop))
        elif body and (self.spec.use == "loop" or self.spec.conversation):
            record.items, record.items_done = body.next, body.next - len(body.open)
        if state.timers and (timer := next((each for each in state.timers if each not in ("poll", "timeout")), None)):
            record.due_at = self.turn.timer(self.path, timer).due
        if "timeout" in state.timers:
            record.timeout_at = self.turn.timer(self.path, "timeout").due
        return record

    @property
    def _identity(self) -> dict[str, Json]:
        return {"nodeName": self.spec.name, "nodeType": self.spec.use}

    @property
    def _duration_ms(self) -> int:
        return 0 if self.state.started_at is None else round((self.turn.now - self.state.started_at) * 1000)

    def _end_attempt(self, failure: Failure | None) -> None:
        if failure:
            message = clip(failure.message, limits.MESSAGE_CHARS)
            failure = replace(failure, node=failure.node or self.path, message=message)
        self.state.error = failure
        attempt = Attempt(self.state.attempts, self.began, self.turn.now, failure)
        self.state.history = [*self.state.history[-19:], attempt]

    def _let_go(self, *, is_answered: bool = False) -> None:
        """End whatever the node has outstanding."""
        turn, state = self.turn, self.state
        while state.timers:
            turn.clear_timer(self.path, state.timers.pop())
        if call_id := turn.state.calls.pop(self.path, None):
            turn.actions.append(CancelCall(call_id))
        if turn.state.waits.pop(state.key, None):
            turn.journal.closed_waits.append(state.key)
            if state.wait and state.wait.event_key is not None and not is_answered:
                turn.journal.unheard.append(state.key)
        state.queued = state.throttled = False

    def _move(self, status: NodeStatus, event: EventType, fields: dict[str, Json]) -> None:
        self.state.status = status
        self.turn.changed[self.path] = self.scope
        again = self.state.restored and event in ("node-started", "node-paused")
        about = f"{self.scope.seed} {self.path} {self.state.attempts}"
        self.turn.emit(event, about, {"nodeId": self.path, **fields}, fires=not again)

    def _settle(self, status: NodeStatus, event: EventType, fields: dict[str, Json]) -> None:
        self._let_go()
        self.state.finished_at = self.turn.now
        self._move(status, event, fields)
        for id in self.spec.next:
            successor = self.scope.nodes[id]
            successor.unsettled -= 1
            if successor.unsettled == 0:
                self.turn.state.ready.append(self.scope.prefix + id)
        self.scope.unsettled -= 1
        if self.scope.unsettled == 0:
            self.turn.state.closing.append(self.scope.prefix)
