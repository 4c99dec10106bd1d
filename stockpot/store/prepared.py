"""Statements that every run uses. SQLAlchemy takes many times as long to build and run one as SQLite does."""

import sqlite3
from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, Delete, Insert, Select, Update
from sqlalchemy.dialects import sqlite
from sqlalchemy.sql.compiler import SQLCompiler

from stockpot.store.sql import AnyRow
from stockpot.values import Json

_LONGEST_STEP = 512
_SQLITE = sqlite.dialect()
_Convert = Callable[[Json], Json]


def driver_of(db: Connection) -> sqlite3.Connection:
    driver: Any = db.connection.dbapi_connection
    return driver  # type: ignore[no-any-return]


class Among(tuple[str, ...]):
    """The values for an `IN`."""


@dataclass(frozen=True)
class _Place:
    """Stands in for a value while a statement is compiled, to show where that value goes."""

    number: int
    convert: _Convert | None


class _Compiled(NamedTuple):
    sql: str
    places: list[Json]
    """Each is a `_Place`, or a constant."""


class Prepared:
    """Takes values as `Connection.execute` does, and on SQLite goes straight to the driver."""

    def __init__(self, statement: Select[*tuple[Json, ...]] | Insert | Update | Delete) -> None:
        self._statement = statement
        self._compiled: dict[tuple[str | int, ...], _Compiled] = {}
        columns = list(statement.exported_columns)
        self._row: Any = namedtuple("Row", [str(column.key) for column in columns])  # type: ignore[misc]
        readers = (column.type.dialect_impl(_SQLITE).result_processor(_SQLITE, None) for column in columns)
        self._readers = [(number, read) for number, read in enumerate(readers) if read]

    def run(self, db: Connection, /, **values: Json) -> None:
        if db.dialect.name == "sqlite":
            self._execute(db, values)
        else:
            db.execute(self._statement, values)

    def all(self, db: Connection, /, **values: Json) -> list[AnyRow]:
        if db.dialect.name == "sqlite":
            return [self._read(list(row)) for row in self._execute(db, values).fetchall()]
        return list(db.execute(self._statement, values))

    def first(self, db: Connection, /, **values: Json) -> AnyRow | None:
        """Of a statement that gives at most one row."""
        return rows[0] if (rows := self.all(db, **values)) else None

    def scalar(self, db: Connection, /, **values: Json) -> Json:
        return rows[0][0] if (rows := self.all(db, **values)) else None

    def _read(self, row: list[Json]) -> AnyRow:
        for number, read in self._readers:
            if row[number] is not None:
                row[number] = read(row[number])
        made: AnyRow = self._row._make(row)
        return made

    def _execute(self, db: Connection, values: dict[str, Json]) -> sqlite3.Cursor:
        given: list[Json] = []
        shape: list[str | int] = list(values)
        for value in values.values():
            if type(value) is Among:
                given += value + value[-1:] * (_room_for(value) - len(value))
                shape.append(len(given))
            else:
                given.append(value)
        if (compiled := self._compiled.get(key := tuple(shape))) is None:
            compiled = self._compiled[key] = self._compile(values)
        bound = [
            (each.convert(given[each.number]) if each.convert else given[each.number]) if type(each) is _Place else each
            for each in compiled.places
        ]
        return driver_of(db).execute(compiled.sql, bound)

    def _compile(self, values: dict[str, Json]) -> _Compiled:
        compiler = self._statement.compile(dialect=_SQLITE, column_keys=list(values))
        assert isinstance(compiler, SQLCompiler)
        places: dict[str, _Place | list[_Place]] = {}
        count = 0
        for name, value in values.items():
            convert = compiler.binds[name].type.dialect_impl(_SQLITE).bind_processor(_SQLITE)
            own = [_Place(count + each, convert) for each in range(_room_for(value) if type(value) is Among else 1)]
            places[name], count = own if type(value) is Among else own[0], count + len(own)
        expanded = compiler.construct_expanded_state(places)
        return _Compiled(expanded.statement, list(expanded.positional_parameters))


def _room_for(members: Among) -> int:
    """Rounded up, so that a few compiled forms serve all lengths. The last member fills what is left."""
    count = len(members)
    return count and min(1 << (count - 1).bit_length(), count + -count % _LONGEST_STEP)
