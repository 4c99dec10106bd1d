"""The connection to the database.

A transaction is a plain function that runs whole on a thread. That costs one hand-over instead of one for each
statement, holds SQLite's write lock no longer than it must, and cannot be cut in half by a cancelled request.
"""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import Connection, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DatabaseError, OperationalError

from stockpot.errors import BadValue, Unavailable
from stockpot.store import schema

P = ParamSpec("P")
T = TypeVar("T")
Query = Callable[Concatenate[Connection, P], T]

_READERS = 4


class Store:
    def __init__(self, url: str) -> None:
        try:
            backend = make_url(url).get_backend_name()
        except ArgumentError:
            raise BadValue("STOCKPOT_DATABASE_URL is not a URL. Write it like sqlite:///data/stockpot.db.") from None
        if backend != "sqlite":
            raise BadValue(f"STOCKPOT_DATABASE_URL names {backend}, but only SQLite is supported.")
        self._engine = create_engine(
            url, pool_size=_READERS + 1, hide_parameters=True, connect_args={"timeout": 20, "isolation_level": None}
        )
        event.listen(self._engine, "connect", _tune)
        self._writer = ThreadPoolExecutor(1, "store-writer")
        self._readers = ThreadPoolExecutor(_READERS, "store-reader")
        self.on_commit: list[Callable[[], None]] = []

    async def upgrade(self) -> None:
        try:
            await self.write(schema.upgrade)
        except DatabaseError as error:
            raise Unavailable(f"The database {self._engine.url} cannot be opened: {error.orig}.") from None

    async def read(self, query: Query[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._run(self._readers, "BEGIN", lambda db: query(db, *args, **kwargs))

    async def write(self, query: Query[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Writers take turns, also across processes, so what one has read stays true until it commits."""
        result = await self._run(self._writer, "BEGIN IMMEDIATE", lambda db: query(db, *args, **kwargs))
        for listener in self.on_commit:
            listener()
        return result

    async def _run(self, threads: ThreadPoolExecutor, begin: str, work: Callable[[Connection], T]) -> T:
        def transact() -> T:
            try:
                with self._engine.begin() as db:
                    db.exec_driver_sql(begin)
                    return work(db)
            except OperationalError as error:
                raise Unavailable(f"The database does not answer: {error.orig}.") from error

        return await asyncio.get_running_loop().run_in_executor(threads, transact)

    def close(self) -> None:
        self._writer.shutdown()
        self._readers.shutdown()
        self._engine.dispose()


def _tune(connection: sqlite3.Connection, _record: object) -> None:
    for patience in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # Two processes that meet on a new file are refused at once, whatever the busy timeout.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not patience:
                raise
            time.sleep(0.05)
    connection.execute("PRAGMA synchronous = FULL")
