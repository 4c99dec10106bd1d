"""Which loops run in batches, and how their items and their `concurrency` are shared out."""

from math import ceil

from stockpot.engine import state
from stockpot.engine.state import Body
from stockpot.language.plan import Graph, PlanNode

LONG_LOOP = 200
"""From this many items on, a `foreach` with calls picks a batch size by itself."""

LARGEST_PICKED = 250
_LEAST_LANES, _ITEMS_A_LANE = 4, 25
# In a shorter loop, or with a lower `concurrency`, halving it would lose more than the overlap gains.
_OVERLAP_FROM_BATCHES, _OVERLAP_FROM_CONCURRENCY = 8, 10
_ANY_WIDTH = 1_000


def width_of(graph: Graph | None) -> int:
    """At most how many calls it has in flight, of those that a batch can make."""
    nodes = list(graph.nodes.values()) if graph else []
    branches = sum((not node.after) + max(len(node.next) - 1, 0) for node in nodes)
    return sum(sorted(map(_width, nodes), reverse=True)[:branches])


def _width(node: PlanNode) -> int:
    if node.activity:
        return 0 if node.activity.queue or node.activity.throttle else 1
    if node.use == "include":
        return _ANY_WIDTH
    return width_of(node.body) * (_ANY_WIDTH if node.use == "foreach" else 1)


def next_share(body: Body) -> int:
    """How many items at a time the next batch may have. 0 if it is better to wait for more room."""
    room, share = body.room, ceil(_usable(body) / _lanes(body))
    if room <= 0 or (body.lots and room < share / 2):
        return 0
    return ceil(room / ceil(room / share))


def take(body: Body, at_once: int) -> list[int]:
    """The next batch's items. Unless the recipe gives a size, they are dealt out to the places of its `concurrency`.

    Batches side by side then go through the list together, so a failure finds it about as far as it would without them.
    """
    size, waiting = _next_size(body, at_once), body.returned
    places, in_sight = (_usable(body), body.batch * _lanes(body)) if body.picks_size else (1, size)
    while len(waiting) < in_sight and body.next < len(body.items):
        waiting += [] if body.next in body.results else [body.next]
        body.next += 1
    own = {index % places for index in waiting[:at_once]}
    items = [index for index in waiting if index % places in own][:size]
    body.returned = sorted(set(waiting).difference(items))
    return items


def _next_size(body: Body, at_once: int) -> int:
    """Towards the loop's end a size that is picked falls, so that its lanes end together. So does one beside items
    that were handed back, whose room it must not leave without work."""
    if not (body.picks_size or body.open):
        return body.batch
    left = len(body.returned) + len(body.items) - body.next
    return min(at_once * min(ceil(left / _usable(body)), ceil(body.batch / at_once)), body.batch)


def calls_for(body: Body, at_once: int, width: int) -> int:
    """A batch that nobody asked for keeps within the run's limit on calls in flight, of which this is its part."""
    return at_once * min(width or 1, state.CALLS_IN_FLIGHT // _usable(body))


def _usable(body: Body) -> int:
    return min(body.limit, state.CALLS_IN_FLIGHT) if body.picks_size else body.limit


def _lanes(body: Body) -> int:
    """How many batches go side by side. Some are then at work while others go through Temporal, or on other workers."""
    if body.picks_size:
        return max(_LEAST_LANES, _usable(body) // _ITEMS_A_LANE)
    overlaps = len(body.items) >= _OVERLAP_FROM_BATCHES * body.batch and body.limit >= _OVERLAP_FROM_CONCURRENCY
    return max(body.limit // body.batch, 2 if overlaps else 1)
