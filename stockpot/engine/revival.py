"""Builds the state of a live run from what the store remembers, as it was after its last recorded step.

Unlike a retry (`rewind.py`), it changes nothing: attempts, keys, waits and deadlines are those of the records. What the
records leave out, such as a loop's items, is rendered again from the same values and the same `now`.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile

from stockpot.engine import cleanup, debts
from stockpot.engine.behaviours import FOREACH, behaviour_of, tasks
from stockpot.engine.behaviours.call import CallRecipe
from stockpot.engine.behaviours.container import body_of, ending_under
from stockpot.engine.behaviours.conversation import Converse
from stockpot.engine.behaviours.groups import Group, Once
from stockpot.engine.behaviours.loops import Foreach, Loop
from stockpot.engine.gathering import gather
from stockpot.engine.messages import Report
from stockpot.engine.node import RECORDED, Node
from stockpot.engine.scopes import ending_of, first_failure, open_scope
from stockpot.engine.state import (
    Body,
    Child,
    Cleanup,
    Ending,
    Identity,
    NodeState,
    RunState,
    Scope,
    Standing,
    TimerPurpose,
)
from stockpot.engine.step import Journal, NodeRecord
from stockpot.engine.turn import Turn
from stockpot.events import SETTLED
from stockpot.language import paths
from stockpot.language.plan import Plan
from stockpot.values import Json, as_read, timestamp

UNDER_WAY = ("running", "retrying", "paused")


@dataclass(frozen=True)
class Remains:
    """What is recorded of the attempt in progress."""

    input: Json
    started_at: float
    records: Mapping[str, NodeRecord]
    standing: Standing = field(default_factory=Standing)
    held: bool = False
    mailbox: dict[str, list[Json]] = field(default_factory=dict)
    children: list[Child] = field(default_factory=list)
    """All that the run has ever had."""
    awaited: frozenset[str] = frozenset()
    """Those of them that this attempt has started, and whose end it has not taken in."""


def revive(plan: Plan, identity: Identity, remains: Remains, now: float, *, sends_batches: bool = True) -> RunState:
    state = RunState(identity, remains.input, started_at=remains.started_at, revived=True, sends_batches=sends_batches)
    state.held, state.mailbox, state.canceled = remains.held, remains.mailbox, remains.standing.canceled
    state.forced, state.debts = remains.standing.forced, debts.owed(plan, remains.records)
    turn = Turn(plan, state, now, Journal(identity.id, identity.attempt, now))
    root = Scope(paths.ROOT, plan.main, [], "", state.input, {"input": state.input}, failure=remains.standing.failure)
    reviver = _Reviver(turn, remains.records)
    reviver.open(root)
    reviver.open_finally(root, None)
    reviver.open_undos()
    if remains.standing.concluded or _has_fired_at_the_end(turn, remains.children):
        state.closing = deque(prefix for prefix in state.closing if prefix != paths.ROOT)
        ending = ending_of(turn, root)
        state.ending = Ending("canceled") if state.canceled and ending.status == "completed" else ending
    state.firings = dict(Counter(child.trigger for child in remains.children if child.trigger))
    for child in remains.children:
        if child.id in remains.awaited:
            state.children[child.id] = replace(child, canceling=state.cancels(child) or _is_let_go(turn, child))
    return state


def take_back(node: Node, report: Report) -> list[Scope]:
    """Open the items that a batch of this `foreach` had begun. Gives their scopes, with those inside."""
    scopes, reviver = node.turn.state.scopes, _Reviver(node.turn, {each.path: each for each in report.records})
    before = len(scopes)
    for index in report.begun:
        reviver.open_inside(node, FOREACH.scope_for(node, index))
    reviver.keep_inside(node.path, but=frozenset(report.begun))
    return list(islice(scopes.values(), before, None))


def _has_fired_at_the_end(turn: Turn, children: list[Child]) -> bool:
    """The first format has no `Standing` to say so."""
    return any(child.id == turn.key(child.trigger, turn.key("conclusion")) for child in children if child.trigger)


def _is_let_go(turn: Turn, child: Child) -> bool:
    if child.node is None or not child.wait:
        return False
    caller = Node.at(turn, child.node)
    return caller is None or caller.state.child != child.id


class _Reviver:
    def __init__(self, turn: Turn, records: Mapping[str, NodeRecord]) -> None:
        self._turn, self._records = turn, records
        self._scopes: dict[str, dict[str, NodeRecord]] = defaultdict(dict)
        self._indexes: dict[str, set[int | None]] = defaultdict(set)
        for path, record in records.items():
            prefix, id = paths.split(path)
            self._scopes[prefix][id] = record
        for prefix in filter(None, self._scopes):
            owner, index = paths.owner_of(prefix)
            self._indexes[owner].add(index)

    def open(self, scope: Scope) -> None:
        recorded = self._recorded(scope)
        self._turn.state.kept |= {record.path: state_of(record) for record in recorded.values()}
        self._note_mishaps(scope)
        open_scope(self._turn, scope)
        for id, record in recorded.items():
            if record.status == "pending":
                self.keep_inside(record.path)
            elif record.status not in SETTLED:
                self._node(Node.of(self._turn, scope, id), record)

    def _recorded(self, scope: Scope) -> dict[str, NodeRecord]:
        """The body and the undo of one node share a prefix."""
        nodes = self._turn.graph_of(scope).nodes
        return {id: record for id, record in self._scopes[scope.prefix].items() if id in nodes}

    def open_finally(self, host: Scope, owner: Node | None) -> None:
        if not (self._turn.graph_of(host).last and self._scopes[f"{host.prefix}{paths.FINALLY}."]):
            return
        ending = ending_of(self._turn, host)
        scope = cleanup.finally_scope(host, ending_under(owner, ending) if owner else ending)
        if ended := self._ending(scope):
            cleanup.note_finally(host, ended)
        else:
            host.is_cleaning_up = True
            self.open(scope)

    def open_undos(self) -> None:
        """One that is under way belongs to the innermost node around it that is running, or else to the run."""
        turn, found = self._turn, debts.recorded(self._turn.plan, self._records)
        for record, undo in sorted(found, key=lambda each: len(each[0].path)):
            if undo and undo.status == "pending":
                turn.state.kept[undo.path] = state_of(undo)
                self.keep_inside(undo.path)
            if not (undo and undo.status in UNDER_WAY):
                continue
            around = (Node.at(turn, paths.owner_of(prefix)[0]) for prefix in paths.prefixes_of(record.path))
            owner = next(filter(None, around), None)
            if owner and not isinstance(behaviour_of(owner.spec), Group):
                purpose, body_of(owner).is_undoing = Cleanup(owner.scope.prefix, owner.path, []), True
            else:
                purpose = Cleanup(paths.body_prefix(owner.path, None) if owner else paths.ROOT, None, [])
                turn.state.scopes[purpose.host].is_cleaning_up = True
            self.open(cleanup.undo_scope(turn, debts.of_record(record), purpose))

    def _note_mishaps(self, scope: Scope) -> None:
        graph, recorded = self._turn.graph_of(scope), self._recorded(scope)
        scope.cut_short = any(record.status == "canceled" for record in recorded.values())
        scope.failure = scope.failure or first_failure(graph, recorded)

    def _ending(self, scope: Scope) -> Ending | None:
        """Of a scope whose nodes have all settled."""
        recorded = self._scopes[scope.prefix]
        if sum(record.status in SETTLED for record in recorded.values()) < len(self._turn.graph_of(scope).nodes):
            return None
        scope.nodes = {id: state_of(recorded[id]) for id in self._turn.graph_of(scope).nodes}
        self._note_mishaps(scope)
        return ending_of(self._turn, scope)

    def keep_inside(self, owner: str, but: frozenset[int] = frozenset()) -> None:
        """Records in scopes that have not opened yet are what a retry or a restore has brought along."""
        if (last := f"{owner}.{paths.FINALLY}") in self._indexes and last not in self._records:
            self.keep_inside(last)
        for index in self._indexes[owner] - but:
            for record in self._scopes[paths.body_prefix(owner, index)].values():
                self._turn.state.kept[record.path] = state_of(record)
                if record.status not in SETTLED:
                    self.keep_inside(record.path)

    def _node(self, node: Node, record: NodeRecord) -> None:
        self._set_timers(node, record)
        if record.status == "paused" and (wait := node.state.wait):
            state = self._turn.state
            state.waits[record.key] = node.path
            if wait.event is not None and wait.event_key is None:
                state.listeners.setdefault(wait.event, []).append(record.key)
            tasks.poll_later(node, wait)
        match behaviour := behaviour_of(node.spec):
            case Foreach():
                self._foreach(node, behaviour, record)
            case Loop() | Once() if record.status == "retrying":
                node.state.body = Body(next=record.items or 0)
            case Loop():
                self._loop(node, behaviour, record)
            case Once():
                self.open_inside(node, behaviour.scope_for(node))
            case Converse():
                self._conversation(node, behaviour, record)
            case CallRecipe() if record.status == "running" and record.error:
                node.state.body = Body()
        if record.status == "running" and node.state.body:
            node.state.body.failure, node.state.error = record.error, None
            if isinstance(behaviour, Group):
                self.open_finally(self._turn.state.scopes[node.state.body.open[0]], node)

    def _set_timers(self, node: Node, record: NodeRecord) -> None:
        deadlines: dict[TimerPurpose, float] = {}
        is_newer = self._turn.plan.cleans_up or self._turn.plan.has_race
        if record.timeout_at is not None:
            deadlines["timeout"] = record.timeout_at
        elif node.spec.timeout and not (node.spec.activity or record.error or record.status == "retrying" or is_newer):
            # The first format does not record it. After a retry, a node's `now` can be older than its start.
            deadlines["timeout"] = max(node.began, self._turn.state.started_at or 0) + node.spec.timeout
        if record.throttled and (record.due_at or 0) > self._turn.now:
            deadlines["throttle"] = record.due_at or 0
        elif record.due_at is not None and not record.throttled:
            running: TimerPurpose = (
                "every" if node.spec.use == "loop" else "delay" if node.spec.use == "delay" else "grace"
            )
            by_status: dict[str, TimerPurpose] = {"retrying": "retry", "paused": "expiry"}
            deadlines[by_status.get(record.status, running)] = record.due_at
        for purpose, due in deadlines.items():
            node.set_deadline(purpose, due, f"{purpose} at {timestamp(due)}")

    def open_inside(self, node: Node, scope: Scope) -> None:
        body_of(node).open.append(scope.prefix)
        self.open(scope)
        if scope.unsettled == 0:  # if its `output` cannot be rendered, that must be known before anything else opens
            scope.failure = ending_of(self._turn, scope).error

    def _loop(self, node: Node, loop: Loop, record: NodeRecord) -> None:
        body = node.state.body = loop.new_body(node)
        body.next, closed = record.items or 0, record.items_done or 0
        for index in range(0 if node.spec.builds_on_every_round else max(closed - 1, 0), closed):
            if ending := self._ending(loop.scope_for(node, index)):
                loop.keep(node, body, ending.output)
        if closed < body.next:
            self.open_inside(node, loop.scope_for(node, closed))
        self.keep_inside(node.path, but=frozenset(range(body.next)))

    def _conversation(self, node: Node, converse: Converse, record: NodeRecord) -> None:
        body, scopes = converse.new_body(node), converse.model_scope(node, 0)
        node.state.body, body.next = body, 1
        while body.next < (record.items or 0):
            if reply := self._scopes[scopes[0].prefix].get(paths.MODEL):
                converse.count(body, as_read(reply.output))
            scopes = (
                converse.scopes_after(node, body, as_read(reply.output))
                if reply
                else converse.model_scope(node, body.next)
            )
            body.next += len(scopes)
        # If all have ended, the last is closed once more, and that leads to what comes next.
        for scope in [each for each in scopes if not self._ending(each)] or scopes[-1:]:
            self.open_inside(node, scope)
        self.keep_inside(node.path, but=frozenset(range(body.next)))

    def _foreach(self, node: Node, foreach: Foreach, record: NodeRecord) -> None:
        in_first_attempt = replace(node, state=replace(node.state, now=node.state.started_at))
        body = node.state.body = foreach.new_body(node, foreach.items(in_first_attempt))
        begun = {index for index in self._indexes[node.path] if index is not None and index < len(body.items)}
        for index in sorted(begun):
            ending = self._ending(foreach.scope_for(node, index))
            if ending and (ending.status == "completed" or (ending.error and foreach.collects_errors(node))):
                gather(self._turn.scale, body, index, ending.as_item())
            elif ending:
                body.spoiled.append(index)
        if body.batch:
            self._batches(node, body, record, begun)
            return
        # Items open in order, so those that were open are the first of the unfinished.
        first = list(islice((index for index in range(len(body.items)) if index not in body.results), body.limit))
        body.next = max(begun.intersection(first), default=-1) + 1
        for index in first if node.state.status != "retrying" else ():
            if index < body.next:
                self.open_inside(node, foreach.scope_for(node, index))
        self.keep_inside(node.path, but=frozenset([*body.results, *range(body.next)]))

    def _batches(self, node: Node, body: Body, record: NodeRecord, begun: set[int]) -> None:
        """The run opens what it had under way itself. Any other item's batch finds its records in the store."""
        if node.state.status == "retrying":
            return
        for lot in record.lots or ():
            if not all(index in body.results for index in lot.items):
                FOREACH.expect(node, lot)
        lent = {index for lot in body.lots.values() for index in lot.items}
        unfinished = begun.difference(lent, body.results)
        own = {index for index in unfinished if self._is_under_way(node, index)}
        # Between two nodes, an item is taken to be open if there is room for it, and no item before it is waiting.
        waiting = (i for i in range(len(body.items)) if i not in own and i not in lent and i not in body.results)
        own.update(list(takewhile(unfinished.__contains__, islice(waiting, max(body.room - len(own), 0)))))
        for index in sorted(own):
            self.open_inside(node, FOREACH.scope_for(node, index))
        placed = lent.union(own)
        body.next = max(placed, default=-1) + 1
        body.returned = [index for index in range(body.next) if index not in placed and index not in body.results]

    def _is_under_way(self, node: Node, index: int) -> bool:
        return any(each.status in UNDER_WAY for each in self._scopes[paths.body_prefix(node.path, index)].values())


def state_of(record: NodeRecord) -> NodeState:
    state = NodeState(**{name: getattr(record, name) for name in RECORDED})
    state.output, state.undo_names = as_read(record.output), None
    if record.status in SETTLED:
        state.logs, state.history = [], []
    return state
