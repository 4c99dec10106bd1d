"""Builds the snapshot that a retry or a restore starts from, out of what the store remembers.

A node is kept when it has a result and neither it nor anything before it has changed. Because this works from the
records and not from a running workflow, it reaches into finished loop items, and needs no Temporal history.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter

from stockpot.engine import debts
from stockpot.engine.scopes import first_failure
from stockpot.engine.state import Child, Identity, NodeState, RunState
from stockpot.engine.step import NodeRecord
from stockpot.engine.tool_calls import is_answer
from stockpot.events import ENDED, SETTLED
from stockpot.language import paths
from stockpot.language.meaning import same_catch, same_meaning, same_question, same_template
from stockpot.language.plan import Graph, Plan, PlanNode
from stockpot.values import Json, as_read


@dataclass(frozen=True)
class Past:
    """What an earlier attempt, or a checkpoint, left."""

    plan: Plan
    records: Mapping[str, NodeRecord]
    children: list[Child] = field(default_factory=list)
    mailbox: dict[str, list[Json]] = field(default_factory=dict)
    answered: frozenset[str] = frozenset()
    """The keys of the waits whose answer was acknowledged, and not taken in before the run ended."""


@dataclass
class Rewound:
    kept: dict[str, NodeState] = field(default_factory=dict)
    whole: set[str] = field(default_factory=set)
    """The kept nodes with a body, whose inner records stay as they are."""
    passed: set[str] = field(default_factory=set)
    """The prefixes of the kept rounds that come before their loop's `first_round`."""

    owed: set[str] = field(default_factory=set)
    """The undos that are to run again. They may lie within a node that is `whole`, and are no part of it."""

    def needed(self) -> dict[str, NodeState]:
        """The kept nodes that the run will come by."""
        nodes = ((path, node) for path, node in self.kept.items() if self.passed.isdisjoint(paths.prefixes_of(path)))
        return {path: replace(node, output=as_read(node.output)) for path, node in nodes}

    def keeps_record(self, path: str) -> bool:
        if path in self.kept:
            return self.kept[path].status in SETTLED
        owners = (paths.owner_of(prefix)[0] for prefix in paths.prefixes_of(path))
        return next((owner in self.whole for owner in owners if owner in self.whole or owner in self.owed), False)

    def carried(self, record: NodeRecord) -> NodeRecord:
        """The record of a kept node that has yet to run, with what it brings along."""
        node = self.kept[record.path]
        brought = {name: getattr(node, name) for name in ("key", "now", "wait", "child", "restored")}
        return NodeRecord(record.path, record.name, record.use, **brought)


def rewind(past: Past, plan: Plan, *, start: str | None = None, restoring: bool = False) -> Rewound:
    """What can be kept when going on with `plan`. The node at `start` and its descendants run again."""
    rewinder = _Rewinder(past, plan, start, restoring)
    rewinder.scope(paths.ROOT, past.plan.program.graph, plan.program.graph)
    rewinder.owe_again()
    return rewinder.result


def resumed_state(
    identity: Identity, input: Json, past: Past, plan: Plan, rewound: Rewound, restoring: bool
) -> RunState:
    state = RunState(identity, input, resumed=True, kept=rewound.needed(), mailbox=past.mailbox)
    state.format = 2 if rewound.passed else 1
    if plan.cleans_up:
        state.debts = debts.owed(
            plan, {path: each for path, each in past.records.items() if rewound.keeps_record(path)}
        )
    for child in past.children:
        if child.trigger:
            state.firings[child.trigger] = state.firings.get(child.trigger, 0) + 1
        if child.recipe in plan.programs and _is_taken_up(child, rewound, restoring):
            state.children[child.id] = Child(child.id, child.recipe, child.node, child.trigger, child.wait)
            state.children[child.id].causes = child.causes
    return state


def _is_taken_up(child: Child, rewound: Rewound, restoring: bool) -> bool:
    """Whether the run itself must see to this child. A `call` that waits sees to its own."""
    if child.node is not None and (child.wait or not rewound.keeps_record(child.node)):
        return False
    if child.status not in ENDED:
        return True
    return child.status != "completed" and (child.wait or (child.status == "canceled" and not restoring))


class _Rewinder:
    def __init__(self, past: Past, plan: Plan, start: str | None, restoring: bool) -> None:
        self.result = Rewound()
        self._past, self._plan, self._start, self._restoring = past, plan, start, restoring
        self._orders: dict[int, list[str]] = {}
        self._verdicts: dict[tuple[int, int], bool] = {}
        self._indexes: dict[str, set[int]] = defaultdict(set)
        self._parts: dict[str, NodeRecord] = {}
        """A record of each numbered scope. A part of a conversation has no other."""
        for path, record in past.records.items():
            owner, index = paths.owner_of(prefix := paths.split(path)[0])
            if index is not None:
                self._indexes[owner].add(index)
                self._parts[prefix] = record
        self._undos = {record.path: undo for record, undo in debts.recorded(past.plan, past.records) if undo}
        # One that was cut short may have had its effect.
        self._undone = {path for path, undo in self._undos.items() if undo.attempts and undo.status != "failed"}
        self._emptied = {owner for path in self._undone for owner in self._relying_on(path)}

    def _relying_on(self, path: str) -> Iterator[str]:
        """The nodes around an undone one whose results count on it. A group that undid it itself does not."""
        for owner in (paths.owner_of(prefix)[0] for prefix in paths.prefixes_of(path)):
            record = self._past.records.get(owner)
            if record and record.use in ("group", "include") and record.status != "completed":
                return
            yield owner

    def owe_again(self) -> None:
        """The undo of a node that is kept has failed or never begun."""
        for path, undo in self._undos.items():
            if path not in self._undone and self.result.keeps_record(path):
                self.result.kept[undo.path] = self._unfinished(undo)
                self.result.owed.add(undo.path)
                olds, news = self._past.plan.trail(undo.path), self._plan.trail(undo.path)
                old, new = olds[-1], news[-1]
                if len(olds) == len(news) and old.conversation and new.conversation and same_question(old, new):
                    self._keep_rounds(undo, is_same=self._same_head(old, new))

    def scope(self, prefix: str, old: Graph, new: Graph) -> bool:
        """Keeps what it can, and tells whether that was everything."""
        intact: set[str] = set()
        for id in self._order(new):
            node, before, record = new.nodes[id], old.nodes.get(id), self._past.records.get(prefix + id)
            if record is None or before is None or not intact.issuperset(edge.source for edge in node.after):
                continue
            if self._is_start(record.path):
                continue
            if before.conversation and node.conversation:
                is_kept = same_question(before, node) and self._conversation(record, before, node)
            else:
                is_kept = self._same_head(before, node) and self._node(record, before, node)
            if is_kept:
                intact.add(id)
        last = f"{prefix}{paths.FINALLY}."
        if len(intact) == len(new.nodes) and old.last and new.last and self._goes_on(last, old.last):
            self.scope(last, old.last, new.last)
        return len(intact) == len(new.nodes) and _same_output(old, new)

    def _goes_on(self, prefix: str, last: Graph) -> bool:
        """A `finally` that has completed runs again at the next end. One that has not goes on from where it was."""
        records = {id: record for id in last.nodes if (record := self._past.records.get(prefix + id))}
        ended = sum(each.status in ("completed", "skipped", "failed") for each in records.values())
        has_completed = ended == len(last.nodes) and not first_failure(last, records)
        is_started_in = paths.without_indexes(self._start or "").startswith(paths.without_indexes(prefix))
        return self._restoring or is_started_in or not has_completed

    def _node(self, record: NodeRecord, old: PlanNode, new: PlanNode) -> bool:
        old_body, new_body = self._past.plan.body_of(old), self._plan.body_of(new)
        if record.path in self._undone:
            return False
        has_result = _has_result(record, old, new) and record.path not in self._emptied
        if old_body is None or new_body is None:
            self.result.kept[record.path] = _finished(record) if has_result else self._unfinished(record)
            return has_result
        reaches_start = self._reaches_start(record.path)
        if record.status == "skipped" or (has_result and not reaches_start and self._same(old_body, new_body, set())):
            self.result.kept[record.path] = _finished(record)
            self.result.whole.add(record.path)
            return True
        # Its `now` is pinned, so that it works out the same items again.
        state = NodeState(now=record.now, restored=self._restoring and _has_started(record))
        self.result.kept[record.path] = state
        collects = new.settings.get("on_error") == "collect" and not reaches_start
        collects = collects and self._same(old_body, new_body, set())
        for index in sorted(self._indexes[record.path]) if new.use in ("foreach", "loop") else [None]:
            prefix = paths.body_prefix(record.path, index)
            if collects and self._keep_failed_item(prefix, old_body):
                continue
            if not self.scope(prefix, old_body, new_body) and new.use == "loop":
                break
            if index and new.use == "loop" and not new.builds_on_every_round:
                self.result.passed.add(paths.body_prefix(record.path, state.first_round))
                state.first_round = index
        return False

    def _conversation(self, record: NodeRecord, old: PlanNode, new: PlanNode) -> bool:
        """One that has not come to an answer goes on, even with another prompt, model, key or limit."""
        is_same, reaches_start = self._same_head(old, new), self._reaches_start(record.path)
        if record.path in self._undone or (record.status == "completed" and not (is_same or reaches_start)):
            return False
        if record.status == "skipped" or (_has_result(record, old, new) and is_same and not reaches_start):
            self.result.kept[record.path] = _finished(record)
            self.result.whole.add(record.path)
            return True
        self._keep_rounds(record, is_same=is_same)
        return False

    def _keep_rounds(self, record: NodeRecord, *, is_same: bool) -> None:
        self.result.kept[record.path] = NodeState(now=record.now, restored=self._restoring and _has_started(record))
        is_last_round = False
        for part in (
            self._parts[paths.body_prefix(record.path, index)] for index in sorted(self._indexes[record.path])
        ):
            is_model, is_start = paths.split(part.path)[1] == paths.MODEL, self._is_start(part.path)
            if is_model and (is_last_round or is_start or (_is_answer(part) and not is_same)):
                break
            has_result = part.status == "completed" or (part.status == "failed" and not is_model)
            if not is_start:
                self.result.kept[part.path] = _finished(part) if has_result else self._unfinished(part)
            is_last_round |= is_start or not has_result
            if is_model and not has_result:
                break

    def _reaches_start(self, path: str) -> bool:
        places = (path, paths.without_indexes(path))
        return self._start is not None and any(paths.is_within(self._start, each) for each in places)

    def _keep_failed_item(self, prefix: str, body: Graph) -> bool:
        """With `on_error: collect` its error is its result. Tells whether the item is one that has ended so."""
        records = {id: record for id in body.nodes if (record := self._past.records.get(prefix + id))}
        has_ended = sum(record.status in SETTLED for record in records.values()) == len(body.nodes)
        if not (has_ended and first_failure(body, records)):
            return False
        self.result.kept |= {record.path: _finished(record) for record in records.values()}
        self.result.whole |= {record.path for record in records.values()}
        return True

    def _unfinished(self, record: NodeRecord) -> NodeState:
        """A call whose outcome is unknown keeps its key, so that the other side can tell it is a repeat."""
        if record.use == "agent":
            return NodeState()  # a turn cannot be taken up by another run, so it is asked for anew
        task = record.wait if record.wait and record.wait.kind == "task" else None
        if record.key in self._past.answered:  # it pauses as it had, and is handed the answer
            return NodeState(key=record.key, wait=task, restored=True)
        if self._restoring and record.status not in SETTLED:
            has_effect = record.use not in ("approval", "wait", "checkpoint", "emit")
            key = record.key if has_effect else ""
            return NodeState(key=key, now=record.now, wait=task, child=record.child, restored=_has_started(record))
        return NodeState(key="" if record.wait or record.use == "checkpoint" else record.key, child=record.child)

    def _is_start(self, path: str) -> bool:
        return self._start is not None and self._start in (path, paths.without_indexes(path))

    def _same(self, old: Graph, new: Graph, seen: set[int]) -> bool:
        if id(new) in seen:
            return True
        seen.add(id(new))
        if not _same_output(old, new) or old.nodes.keys() != new.nodes.keys():
            return False
        for name, node in new.nodes.items():
            if not (self._same_head(old.nodes[name], node) and same_catch(old.nodes[name], node)):
                return False
            old_body, new_body = self._past.plan.body_of(old.nodes[name]), self._plan.body_of(node)
            if old_body and new_body and not self._same(old_body, new_body, seen):
                return False
        return True

    def _same_head(self, old: PlanNode, new: PlanNode) -> bool:
        """Asked again for each item of a loop."""
        if (pair := (id(old), id(new))) not in self._verdicts:
            self._verdicts[pair] = same_meaning(old, new)
        return self._verdicts[pair]

    def _order(self, graph: Graph) -> list[str]:
        if id(graph) not in self._orders:
            parents = {name: [edge.source for edge in node.after] for name, node in graph.nodes.items()}
            self._orders[id(graph)] = list(TopologicalSorter(parents).static_order())
        return self._orders[id(graph)]


def _has_result(record: NodeRecord, old: PlanNode, new: PlanNode) -> bool:
    is_handled = (record.slot is not None or (old.handles_error and new.handles_error)) and same_catch(old, new)
    return record.status in ("completed", "skipped") or (record.status == "failed" and is_handled)


def _is_answer(part: NodeRecord) -> bool:
    return part.status == "completed" and is_answer(as_read(part.output))


def _has_started(record: NodeRecord) -> bool:
    """Whether the triggers of this attempt's start have fired, in its own run or in the one that that is a copy of."""
    return record.status in ("running", "paused") or (record.status == "pending" and record.restored)


def _same_output(old: Graph, new: Graph) -> bool:
    return old.has_output == new.has_output and same_template(old.output, new.output)


def _finished(record: NodeRecord) -> NodeState:
    result = {name: getattr(record, name) for name in ("slot", "output", "error", "finished_at", "failed_first", "won")}
    return NodeState(record.status, **result)
