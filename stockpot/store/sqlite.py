import errno
import os
import resource
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from sqlalchemy import URL, Connection, create_engine, event
from sqlalchemy.exc import DBAPIError, OperationalError

from stockpot.store.dialect import EMPTY_WRITE, RUN_MOVED, Dialect, Listener, T
from stockpot.store.pipes import Pipes
from stockpot.store.prepared import driver_of
from stockpot.store.probe import ROOM, try_folder

_BUSY_SECONDS = 20


class Sqlite(Dialect):
    readers, writers = 4, 1
    is_shared = False
    poll_interval = 0.25

    def __init__(self, url: URL) -> None:
        options = {"timeout": _BUSY_SECONDS, "isolation_level": None}
        self.engine = create_engine(url.set(drivername="sqlite"), hide_parameters=True, connect_args=options)
        self._pipes = Pipes(Path(f"{url.database}-listeners"))
        self._idle: deque[Connection] = deque()
        """Kept out of the engine's pool, since a trip through that costs more than most transactions."""
        event.listen(self.engine, "connect", _tune)

    def read(self, work: Callable[[Connection], T]) -> T:
        return self._transact("BEGIN", work)

    def write(self, work: Callable[[Connection], T]) -> T:
        return self._transact("BEGIN IMMEDIATE", work)

    migrate = write

    def try_writing(self) -> None:
        with self.engine.connect() as db:
            file = Path(db.exec_driver_sql("PRAGMA database_list").all()[0].file)
            db.exec_driver_sql("PRAGMA busy_timeout = 0")
            try:
                db.exec_driver_sql(EMPTY_WRITE)
            except OperationalError as error:
                if getattr(error.orig, "sqlite_errorcode", 0) & 0xFF != sqlite3.SQLITE_BUSY:
                    raise
            finally:
                db.exec_driver_sql(f"PRAGMA busy_timeout = {_BUSY_SECONDS * 1000}")
        # The log's file is used again from its start, so small writes go on for a while on a disk that is full.
        try_folder(file.parent)
        limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
        largest = max(each.stat().st_size for each in (file, Path(f"{file}-wal")) if each.exists())
        if limit != resource.RLIM_INFINITY and largest + ROOM > limit:
            raise OSError(errno.EFBIG, f"{os.strerror(errno.EFBIG)} for the process's file size limit")

    async def listen(self, listener: Listener) -> None:
        await self._pipes.listen(listener)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        super().close()

    def _transact(self, begin: str, work: Callable[[Connection], T]) -> T:
        try:
            db = self._idle.pop()
        except IndexError:
            db = self.engine.connect()
        try:
            driver_of(db).execute(begin)
            result, moved = work(db), db.info.pop(RUN_MOVED, None)
            driver_of(db).commit()
        except BaseException as error:
            db.close()  # which rolls back
            if isinstance(error, sqlite3.Error):
                raise DBAPIError.instance(None, None, error, sqlite3.Error) from error
            raise
        self._idle.append(db)
        if moved:
            self._pipes.notify(moved)
        return result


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
