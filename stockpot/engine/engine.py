"""The engine as its drivers see it."""

from collections.abc import Iterable

from stockpot.engine import lifecycle, scheduler
from stockpot.engine.messages import Message
from stockpot.engine.node import Node
from stockpot.engine.reactions import react
from stockpot.engine.state import NodeState, RunState
from stockpot.engine.step import Journal, NodeRecord, Step
from stockpot.engine.turn import Turn
from stockpot.events import SETTLED, RunStatus
from stockpot.language import paths
from stockpot.language.plan import Plan
from stockpot.values.measuring import Scale

# Some 250 simple nodes: far below Temporal's two seconds, yet enough that recording a slice costs little.
WORK_OF_A_SLICE = 40_000


class Engine:
    """Runs `plan` from `state`, which may be fresh or a snapshot taken between any two steps."""

    def __init__(self, plan: Plan, state: RunState) -> None:
        self.plan = plan
        self.state = state
        self._scale = Scale()

    @property
    def status(self) -> RunStatus:
        return lifecycle.status_of(self.state)

    def node(self, path: str) -> NodeState | None:
        prefix, id = paths.split(path)
        scope = self.state.scopes.get(prefix)
        return scope.nodes.get(id) if scope else None

    def has_work(self, *, hold: bool = False) -> bool:
        """Whether `advance` would do something even if nothing had happened."""
        state = self.state
        return not state.ended and (state.started_at is None or state.revived or scheduler.can_move(state, hold=hold))

    def advance(self, now: float, messages: Iterable[Message] = (), *, hold: bool = False) -> Step:
        """Take in what happened, then do one slice of the work that follows. With `hold`, no node starts."""
        state = self.state
        turn = Turn(self.plan, state, now, Journal(state.identity.id, state.identity.attempt, now), self._scale)
        before = lifecycle.standing_of(state)
        if not state.ended:
            self._play(turn, messages, hold)
        if (standing := lifecycle.standing_of(state)) != before:
            turn.journal.standing = standing
        turn.journal.status, turn.journal.held = self.status, state.held
        turn.journal.nodes = [self._record(turn, path) for path in turn.changed]
        return Step(turn.journal, turn.actions, turn.work)

    def _play(self, turn: Turn, messages: Iterable[Message], hold: bool) -> None:
        if self.state.started_at is None:
            lifecycle.begin(turn)
        elif self.state.revived:
            scheduler.take_up(turn)
        self._follow_up(turn)
        for message in messages:
            react(turn, message)
            self._follow_up(turn)
        # A checkpoint is taken of what is recorded, so the step ends right where its node stands.
        while turn.work < WORK_OF_A_SLICE and not turn.journal.checkpoint and scheduler.can_move(self.state, hold=hold):
            scheduler.move(turn)
            self._follow_up(turn)
        lifecycle.end_if_done(turn)

    def _follow_up(self, turn: Turn) -> None:
        scheduler.follow_up(turn)

    def _record(self, turn: Turn, path: str) -> NodeRecord:
        node = Node.of(turn, turn.changed[path], paths.split(path)[1])
        record = node.record()
        if node.state.status in SETTLED:  # only the store needs these from now on
            node.state.logs, node.state.history, node.state.body, node.state.undo_names = [], [], None, None
        return record
