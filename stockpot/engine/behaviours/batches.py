"""A `foreach` with `batch`: each batch of items goes to one activity, which runs an engine of its own."""

from stockpot.engine.behaviours.bodies import Foreach, body_of, is_winding_down
from stockpot.engine.gathering import gather
from stockpot.engine.messages import Outcome
from stockpot.engine.node import Node
from stockpot.engine.state import Body, Ending, Stop
from stockpot.engine.step import Batch, Call, CancelCall, StopBatch
from stockpot.engine.surroundings import surroundings_of
from stockpot.language import paths
from stockpot.language.batching import watchers
from stockpot.values import Json, dumps, read_as

BATCH = "stockpot.batch"
_LONGEST = 7 * 86_400.0  # each call inside has its own timeout
# In a shorter loop, or with a lower `concurrency`, halving it would lose more than the overlap gains.
_OVERLAP_FROM_BATCHES, _OVERLAP_FROM_CONCURRENCY = 8, 10


class BatchedForeach(Foreach):
    def new_body(self, node: Node, items: list[Json]) -> Body:
        body = super().new_body(node, items)
        # An included recipe cannot know of the triggers around it, which would miss the events inside a batch.
        if body.batch and watchers(node.turn.plan.program, paths.without_indexes(node.path)):
            body.batch = 0
        return body

    def go_on(self, node: Node, body: Body) -> None:
        state = node.turn.state
        if not body.batch or not state.sends_batches:
            super().go_on(node, body)
            return
        if state.kept and body.next == 0:  # a batch finds what it can keep in the store
            state.kept = {path: each for path, each in state.kept.items() if not paths.is_within(path, node.path)}
        self.complete_if_done(node, body)
        has_room = len(body.batches) < _lanes(body)
        if has_room and body.next < len(body.items) and node.state.status == "running" and not node.state.queued:
            node.state.queued = True
            state.backlog.append(node.path)

    def take_up(self, node: Node) -> None:
        """The batches in flight come first, and whatever holds the run back, or their items would run twice at once."""
        for path in body_of(node).batches:
            self._send(node, path)
        super().take_up(node)

    def send(self, node: Node) -> None:
        body = body_of(node)
        if not is_winding_down(node) and (path := _next_batch(node)):
            self.expect(node, path)
            node.turn.changed[node.path] = node.scope
            self._send(node, path)
            self.go_on(node, body)

    def expect(self, node: Node, path: str) -> None:
        body_of(node).batches.append(path)
        node.turn.state.calls[path] = f"{node.state.key}-{_first_of(path)}"

    def _send(self, node: Node, path: str) -> None:
        body, turn, identity = body_of(node), node.turn, node.turn.state.identity
        items = {index: body.items[index] for index in unfinished_in(body, path)}
        at_once = min(body.limit // _lanes(body), len(items))
        batch = Batch(identity, node.path, surroundings_of(node), items, at_once, is_winding_down(node))
        id, key = turn.state.calls[path], node.state.key
        call = Call(path, BATCH, {}, None, 1, id, key, identity.id, identity.tenant, "", _LONGEST, batch=batch)
        turn.actions.append(call)
        turn.work += 100 * len(items)

    def finished(self, node: Node, path: str, outcome: Outcome) -> None:
        body = body_of(node)
        body.batches.remove(path)
        node.turn.changed[node.path] = node.scope
        endings: dict[int, Ending] = read_as(dict[int, Ending], dumps(outcome.output or {}))
        failure = outcome.failure
        for index, ending in endings.items():
            if ending.status == "canceled" or (ending.error and not self.collects_errors(node)):
                failure = failure or ending.error
                body.spoiled.append(index)
            elif index not in body.results:
                gather(node.turn.scale, body, index, ending.as_item())
        if failure and not (outcome.failure and node.scope.stop):  # a batch that was stopped may end unheard
            self.abort(node, failure)
        else:
            self.go_on(node, body)
            self._end_if_quiet(node)

    def _to_forget(self, node: Node, earlier: Body) -> list[int]:
        """An item that no batch has reported on may have finished, so the next batch goes on from its records."""
        if earlier.batch and node.turn.state.sends_batches:
            return sorted(set(earlier.spoiled).difference(earlier.results))
        return super()._to_forget(node, earlier)

    def _stop_scopes(self, node: Node, stop: Stop) -> None:
        super()._stop_scopes(node, stop)
        batches, turn = body_of(node).batches, node.turn
        if stop.grace:
            turn.actions += [StopBatch(turn.state.calls[path]) for path in batches]
            return
        while batches:
            turn.actions.append(CancelCall(turn.state.calls.pop(batches.pop())))


def _next_batch(node: Node) -> str | None:
    """Batches are cut at fixed places, so that a revived run knows one that is still in flight by its name."""
    body = body_of(node)
    while body.next < len(body.items):
        path, body.next = f"{node.path}#{body.next}", min(body.next + body.batch, len(body.items))
        if path not in body.batches and unfinished_in(body, path):
            return path
    return None


def _first_of(path: str) -> int:
    return int(path.rpartition("#")[2])


def unfinished_in(body: Body, path: str) -> list[int]:
    first = _first_of(path)
    return [index for index in range(first, min(first + body.batch, len(body.items))) if index not in body.results]


def _lanes(body: Body) -> int:
    """How many batches share the `concurrency`. With two, one is at work while the other goes through Temporal."""
    overlaps = len(body.items) >= _OVERLAP_FROM_BATCHES * body.batch and body.limit >= _OVERLAP_FROM_CONCURRENCY
    return max(body.limit // body.batch, 2 if overlaps else 1)
