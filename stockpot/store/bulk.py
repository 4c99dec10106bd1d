"""Inserts the rows that a run makes by the thousand. SQLAlchemy's work on each would cost more than the database's."""

from collections.abc import Sequence
from itertools import chain

from sqlalchemy import Connection, Table

from stockpot.store.prepared import driver_of

Values = tuple[str | float | None, ...]

_ROWS_A_STATEMENT = 64


class BulkInsert:
    def __init__(self, table: Table, on_conflict: str = "") -> None:
        self._opening = f"INSERT INTO {table.name} ({', '.join(table.c.keys())}) VALUES"
        self._width, self._on_conflict = len(table.c), on_conflict

    def __call__(self, db: Connection, rows: Sequence[Values]) -> None:
        """Each row has a value for every column, in the table's order, with its JSON as text."""
        if db.dialect.name != "sqlite":
            if rows:
                db.exec_driver_sql(self._statement("%s", 1), list(rows))
            return
        # SQLite's driver gives up Python's lock for each statement, and a busy worker is slow to give it back.
        for start in range(0, len(rows), _ROWS_A_STATEMENT):
            part = rows[start : start + _ROWS_A_STATEMENT]
            driver_of(db).execute(self._statement("?", len(part)), tuple(chain.from_iterable(part)))

    def _statement(self, mark: str, rows: int) -> str:
        row = f"({', '.join([mark] * self._width)})"
        return f"{self._opening} {', '.join([row] * rows)} {self._on_conflict}"
