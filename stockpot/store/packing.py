"""Takes large values out of the JSON that a column holds, and keeps them as pieces.

Such a column starts with a line like `@output=*Zm9v…`, and the rest is its JSON with null in those fields. That is no
JSON, so a release that knows nothing of pieces fails on it rather than take the null for the value. The line also has
`FILE_MARK` if a value has, so that a search for files can pass over the rest.
"""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import Connection

from stockpot.store import pieces
from stockpot.store.cutter import FILE_MARK, Cutter
from stockpot.values import Json, Unread, as_read, dumps, read_as

_PACKED = "@"
_WHOLE = ""


class Packer:
    """Makes columns. Their pieces are stored by `save`, in the same transaction."""

    def __init__(self, db: Connection, memo: list[Json] | None = None) -> None:
        self._db, self._cutter = db, Cutter(db, [] if memo is None else memo)
        self._names: dict[int, tuple[Json, str]] = {}

    def value(self, value: Json) -> str | None:
        if name := self._name(value):
            return f"{_PACKED}{_WHOLE}={name}\nnull"
        return None if value is None else dumps(value)

    def fields(self, thing: Json, *fields: str) -> str:
        """Of a dataclass or a dictionary."""
        values = thing if isinstance(thing, dict) else {field: getattr(thing, field) for field in fields}
        names = {field: name for field in fields if (name := self._name(values[field]))}
        if not names:
            return dumps(thing)
        line = " ".join(f"{field}={name}" for field, name in names.items())
        return f"{_PACKED}{line}\n{dumps(_changed(thing, dict.fromkeys(names)))}"

    def _name(self, value: Json) -> str | None:
        if not isinstance(value, str | list | dict | Unread):
            return None
        if id(value) not in self._names:  # one node's output is the next one's data
            if (cut := self._cutter.cut(as_read(value), is_large=isinstance(value, Unread))) is None:
                return None
            self._names[id(value)] = (value, f"{cut.name} {FILE_MARK}" if cut.may_hold_files else cut.name)
        return self._names[id(value)][1]

    def save(self, owner_id: str) -> None:
        self._cutter.texts.save(self._db, owner_id)


def unpack(db: Connection, shape: Json, column: str | None) -> Json:
    if column is None or not column.startswith(_PACKED):
        return column and read_as(shape, column)
    return unpack_all(db, shape, [column])[0]


def unpack_all(db: Connection, shape: Json, columns: Sequence[str], *, unread: bool = False) -> list[Json]:
    """With `unread`, large values are left as `Unread`."""
    texts = pieces.read(db, {name for column in columns for name in _names_in(column).values()})

    def one(column: str) -> Json:
        if not (names := _names_in(column)):
            return read_as(shape, column)
        values = {field: Unread(texts[name]) for field, name in names.items()}
        values = values if unread else {field: as_read(value) for field, value in values.items()}
        return values[_WHOLE] if _WHOLE in values else _changed(read_as(shape, column.partition("\n")[2]), values)

    return [one(column) for column in columns]


def all_text(db: Connection, column: str) -> str:
    """For a search."""
    return " ".join([column, *map("".join, pieces.read(db, _names_in(column).values()).values())])


def _names_in(column: str) -> dict[str, str]:
    if not column.startswith(_PACKED):
        return {}
    return dict(word.split("=") for word in column[1 : column.index("\n")].split() if word != FILE_MARK)


def _changed(thing: Json, values: dict[str, Json]) -> Json:
    return thing | values if isinstance(thing, dict) else replace(thing, **values)
