"""A `foreach` in batches: each lot of items goes to one activity, which runs an engine of its own.

A batch may end at any step. The items that it had begun then go on here, like those of a loop without batches.
"""

from stockpot.engine import lots
from stockpot.engine.behaviours.container import body_of, is_winding_down, stop_for
from stockpot.engine.behaviours.loops import Foreach
from stockpot.engine.gathering import gather
from stockpot.engine.messages import Report
from stockpot.engine.node import Node
from stockpot.engine.state import Body, Ending, Failure, Lot, Scope, Stop, TimerPurpose, derive_key
from stockpot.engine.step import Batch, Call, CancelCall
from stockpot.engine.surroundings import surroundings_of
from stockpot.language import paths
from stockpot.values import Json

BATCH = "stockpot.batch"
SECONDS_TO_REPORT = 2.0
"""How long a canceled run waits for its batches."""

_LONGEST = 7 * 86_400.0  # each call inside has its own timeout
_WORK_OF_AN_ITEM = 20


class BatchedForeach(Foreach):
    def new_body(self, node: Node, items: list[Json]) -> Body:
        body, asked = super().new_body(node, items), node.spec.settings.get("batch")
        plan, graph = node.turn.plan, node.spec.body
        # The run must know of every undo that it owes, and a batch can be lost before it has reported.
        if not node.turn.state.sends_batches or (graph and plan.cleans_up and plan.cleans_up_in(graph)):
            body.batch = 0
        elif asked is True or (asked is None and len(items) >= lots.LONG_LOOP and lots.width_of(node.spec.body)):
            body.batch, body.picks_size = lots.LARGEST_PICKED, True
        return body

    def go_on(self, node: Node, body: Body) -> None:
        state = node.turn.state
        if not body.batch:
            super().go_on(node, body)
            return
        if state.kept and body.next == 0:  # a batch finds what it can keep in the store
            state.kept = {path: each for path, each in state.kept.items() if not paths.is_within(path, node.path)}
        self.complete_if_done(node, body)
        if node.state.status != "running" or is_winding_down(node):
            return
        while body.own and body.room > 0:
            self._open(node, self.scope_for(node, body.own.pop(0)))
        if (body.returned or body.next < len(body.items)) and not node.state.queued and lots.next_share(body):
            node.state.queued = True
            state.backlog.append(node.path)

    def take_up(self, node: Node) -> None:
        """The batches in flight come first, and whatever holds the run back: only they know how far they have got."""
        for path in body_of(node).lots:
            self._send(node, path)
        super().take_up(node)

    def send(self, node: Node) -> None:
        body, room = body_of(node), node.turn.state.room_for_calls
        at_once = min(lots.next_share(body), room) if body.picks_size else lots.next_share(body)
        if is_winding_down(node) or not (at_once and (items := lots.take(body, at_once))):
            return
        at_once = min(at_once, len(items))
        calls = min(lots.calls_for(body, at_once, lots.width_of(node.spec.body)), room) if body.picks_size else None
        path = self.expect(node, Lot(derive_key(node.state.key, items[0], node.turn.now), items, at_once, calls))
        node.turn.changed[node.path] = node.scope
        self._send(node, path)
        self.go_on(node, body)

    def expect(self, node: Node, lot: Lot) -> str:
        state, path = node.turn.state, f"{node.path}#{lot.items[0]}"
        body_of(node).lots[path], state.calls[path] = lot, lot.id
        state.lent += lot.further_calls
        return path

    def _send(self, node: Node, path: str) -> None:
        body, identity, key = body_of(node), node.turn.state.identity, node.state.key
        lot = body.lots[path]
        items = {index: body.items[index] for index in lot.items if index not in body.results}
        batch = Batch(identity, node.path, surroundings_of(node), items, lot)
        call = Call(path, BATCH, {}, None, 1, lot.id, key, identity.id, identity.tenant, "", _LONGEST, batch=batch)
        node.turn.actions.append(call)
        node.turn.work += _WORK_OF_AN_ITEM * len(items)

    def take_in(self, node: Node, path: str, report: Report) -> None:
        """The items that it had begun are left to be opened from their records."""
        body, lot = body_of(node), self._let_go(node, path)
        for index, ending in report.endings.items():
            if index not in body.results:
                gather(node.turn.scale, body, index, ending.as_item())
        placed = {*report.begun, *report.own}
        body.own += report.own
        body.returned = sorted(body.returned + [i for i in lot.items if i not in placed and i not in body.results])

    def stop_again(self, node: Node) -> None:
        """For the items that have come back since it was stopped."""
        if failure := body_of(node).failure:
            self._stop_scopes(node, stop_for(node, failure))
        if node.scope.stop:
            self._stop_scopes(node, node.scope.stop)

    def carry_on(self, node: Node) -> None:
        if not node.scope.is_cut_off:  # a canceled run fires no trigger, so the node is left for a retry to complete
            self.go_on(node, body_of(node))
        self._end_if_quiet(node)

    def lost(self, node: Node, path: str, failure: Failure) -> None:
        self._let_go(node, path)
        if node.scope.stop:
            self._end_if_quiet(node)
        else:
            self.abort(node, failure)

    def wake(self, node: Node, purpose: TimerPurpose) -> None:
        for path in list(body_of(node).lots):
            node.turn.actions.append(CancelCall(node.turn.state.calls.pop(path)))
            self._let_go(node, path)
        self._end_if_quiet(node)

    def _let_go(self, node: Node, path: str) -> Lot:
        lot = body_of(node).lots.pop(path)
        node.turn.state.lent -= lot.further_calls
        node.turn.changed[node.path] = node.scope
        return lot

    def scope_closed(self, node: Node, scope: Scope, ending: Ending) -> None:
        if body_of(node).batch and ending.status != "completed":
            body_of(node).spoiled.append(scope.names["index"])
        super().scope_closed(node, scope, ending)

    def to_repeat(self, node: Node, body: Body) -> list[str]:
        """An item that no batch has reported on may have finished, so the next batch goes on from its records."""
        if body.batch:
            return [paths.body_prefix(node.path, index) for index in sorted(set(body.spoiled).difference(body.results))]
        return super().to_repeat(node, body)

    def _stop_scopes(self, node: Node, stop: Stop) -> None:
        super()._stop_scopes(node, stop)
        if body_of(node).lots:
            node.turn.changed[node.path] = node.scope  # its record recalls them
            if not stop.grace and "grace" not in node.state.timers:
                node.set_timer("grace", SECONDS_TO_REPORT)
