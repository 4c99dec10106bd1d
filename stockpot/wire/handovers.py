"""A handover in parts: its large values, each once however many places hold it, and the rest."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from stockpot.engine.state import Debt, NodeState, RunState
from stockpot.values import Json, Unread, as_read, read_as
from stockpot.wire.protocol import Handover

_Setter = Callable[[Json], None]


def places_in(state: RunState) -> Iterator[tuple[Json, _Setter]]:
    """Each of users' values with the means to replace it, in an order that a trip through JSON keeps."""
    yield state.input, partial(setattr, state, "input")
    for scope in state.scopes.values():
        yield scope.data, partial(setattr, scope, "data")
        yield from _entries(scope.names)
        yield from _places_in(scope.cleanup.then or () if scope.cleanup else ())
        for node in scope.nodes.values():
            yield from _places_of(node)
    for node in state.kept.values():
        yield from _places_of(node)
    yield from _places_in(state.debts)


def _places_in(debts: Iterable[Debt]) -> Iterator[tuple[Json, _Setter]]:
    for debt in debts:
        yield debt.output, partial(setattr, debt, "output")
        yield from _entries(debt.names)


def _places_of(node: NodeState) -> Iterator[tuple[Json, _Setter]]:
    yield node.output, partial(setattr, node, "output")
    if node.body:
        yield node.body.previous, partial(setattr, node.body, "previous")
        yield from _entries(node.body.results)


def _entries(values: dict[Json, Json]) -> Iterator[tuple[Json, _Setter]]:
    return ((value, partial(values.__setitem__, key)) for key, value in values.items())


@dataclass(frozen=True)
class Parts:
    rest: Unread
    values: dict[str, Unread]
    places: dict[int, str]
    """The name of the value that belongs in each, by its number."""

    def put_together(self) -> Handover:
        handover: Handover = read_as(Handover, "".join(self.rest.parts))
        values = {name: as_read(value) for name, value in self.values.items()}
        for number, (_, put) in enumerate(places_in(handover.state)):
            if number in self.places:
                put(values[self.places[number]])
        return handover
