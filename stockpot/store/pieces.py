"""Large texts, kept as pieces that are named by their content. What two texts share is stored once.

A piece whose name begins with `*` lists other pieces, so a text is a tree with one name, and a text that has grown adds
only its end and a few lists. A piece stays for as long as something holds it: a run, a checkpoint or such a list.
"""

from collections.abc import Collection, Iterable, Iterator

from sqlalchemy import Connection, delete, exists, insert, literal, select

from stockpot.store.bulk import BulkInsert
from stockpot.store.sql import in_batches
from stockpot.store.tables import holds, pieces
from stockpot.values.cutting import cut, name_of

_LIST = "*"
_ENDS_A_LIST = frozenset("AB")  # as a name's last letter, so one in 32

_add_pieces = BulkInsert(pieces, "ON CONFLICT DO NOTHING")
_add_holds = BulkInsert(holds, "ON CONFLICT DO NOTHING")


class Texts:
    """Some that are about to be stored."""

    def __init__(self) -> None:
        self._contents: dict[str, bytes | memoryview] = {}
        self._roots: set[str] = set()

    def add(self, text: bytes) -> str:
        return self.join([self.add_piece(piece) for piece in cut(text)])

    def join(self, level: list[str]) -> str:
        """Gives the name of the text that these pieces make up. Each is stored or has been added."""
        while len(level) > 1:
            level = [self.add_piece(" ".join(group).encode(), _LIST) for group in _groups(level)]
        self._roots.add(level[0])
        return level[0]

    def add_piece(self, content: bytes | memoryview, mark: str = "") -> str:
        self._contents[name := mark + name_of(content)] = content
        return name

    def has(self, db: Connection, name: str) -> bool:
        return name in self._roots or bool(_stored(db, [name]))

    def save(self, db: Connection, holder: str) -> None:
        """From the top down, as all that a stored list names is stored too."""
        held = {(holder, root) for root in self._roots}
        while held:
            _add_holds(db, sorted(held))
            names = {name for _, name in held}
            new = {name: str(self._contents[name], "utf-8") for name in sorted(names - _stored(db, names))}
            _add_pieces(db, list(new.items()))
            held = {(name, part) for name, content in new.items() for part in _listed(name, content)}


def _groups(names: list[str]) -> Iterator[list[str]]:
    group: list[str] = []
    for name in names:
        group.append(name)
        if len(group) > 1 and name[-1] in _ENDS_A_LIST:
            yield group
            group = []
    if group:
        yield group


def _listed(name: str, content: str) -> list[str]:
    return content.split() if name.startswith(_LIST) else []


def _stored(db: Connection, names: Iterable[str]) -> set[str]:
    query = select(pieces.c.name)
    return {name for some in in_batches(names) for name in db.scalars(query.where(pieces.c.name.in_(some)))}


def read(db: Connection, roots: Collection[str]) -> dict[str, list[str]]:
    """Each text as its parts, of which those in common are in memory once."""
    contents: dict[str, str] = {}
    wanted = set(roots)
    while wanted:
        for some in in_batches(wanted):
            contents |= {row.name: row.content for row in db.execute(select(pieces).where(pieces.c.name.in_(some)))}
        wanted = {part for name in wanted for part in _listed(name, contents[name]) if part not in contents}

    def parts(name: str) -> list[str]:
        return [part for each in _listed(name, contents[name]) for part in parts(each)] or [contents[name]]

    return {root: parts(root) for root in roots}


def share(db: Connection, holder: str, other: str) -> None:
    theirs = select(holds.c.name).where(holds.c.holder == other)
    missing = select(literal(other), holds.c.name).where(holds.c.holder == holder, holds.c.name.not_in(theirs))
    db.execute(insert(holds).from_select(["holder", "name"], missing))


def release(db: Connection, holders: Iterable[str]) -> None:
    """Remove what only these held."""
    is_held = exists().where(holds.c.name == pieces.c.name)
    while let_go := {
        name
        for some in in_batches(holders)
        for name in db.scalars(delete(holds).where(holds.c.holder.in_(some)).returning(holds.c.name))
    }:
        holders = [
            name
            for some in in_batches(let_go)
            for name in db.scalars(delete(pieces).where(pieces.c.name.in_(some), ~is_held).returning(pieces.c.name))
            if name.startswith(_LIST)
        ]
