"""PostgreSQL. Writers run side by side as serializable transactions, and one that keeps losing gets a turn alone."""

import asyncio
import logging
from collections.abc import Callable

import psycopg
from sqlalchemy import URL, Connection, create_engine, func, select
from sqlalchemy.exc import DBAPIError

from stockpot.store.dialect import RUN_MOVED, Dialect, Listener, T, notice_of, runs_in

log = logging.getLogger(__name__)

_CHANNEL = "stockpot"
_RACES = ("40001", "40P01", "23505")  # not serializable, a deadlock, a key that another transaction took first
_TRIES_SIDE_BY_SIDE = 3
# Any table would do as the gate. Locking one takes no snapshot, so a writer that had to wait sees all that came before.
_GATE = "LOCK TABLE alembic_version IN {} MODE"
_CONNECTING = {"connect_timeout": "5", "keepalives_idle": "20", "application_name": "stockpot"}


class Postgres(Dialect):
    readers, writers = 4, 4
    is_shared = True
    poll_interval = 5.0

    def __init__(self, url: URL) -> None:
        self._url = url.set(drivername="postgresql", query={**_CONNECTING, **url.query})
        self.engine = create_engine(
            self._url.set(drivername="postgresql+psycopg"), pool_size=self.readers + self.writers, hide_parameters=True
        )

    def read(self, work: Callable[[Connection], T]) -> T:
        return self._transact("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY", work)

    def write(self, work: Callable[[Connection], T]) -> T:
        for _ in range(_TRIES_SIDE_BY_SIDE):
            try:
                return self._transact(
                    f"SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; {_GATE.format('ROW SHARE')}", work
                )
            except DBAPIError as error:
                if getattr(error.orig, "sqlstate", None) not in _RACES:
                    raise
        return self._transact(_GATE.format("EXCLUSIVE"), work)

    def migrate(self, work: Callable[[Connection], T]) -> T:
        return self._transact("SELECT pg_advisory_xact_lock(hashtext('stockpot schema'))", work)

    def _transact(self, opening: str, work: Callable[[Connection], T]) -> T:
        with self._opened(opening) as db:
            db.info.pop(RUN_MOVED, None)
            result = work(db)
            if moved := db.info.pop(RUN_MOVED, None):
                db.execute(select(func.pg_notify(_CHANNEL, notice_of(moved))))
            db.commit()
            return result

    def _opened(self, opening: str, *, is_first_try: bool = True) -> Connection:
        """A pooled connection may have died with its server. Nothing has been done on it yet, so another is tried."""
        db = self.engine.connect()
        try:
            db.exec_driver_sql(opening)
        except DBAPIError as error:
            db.close()
            if error.connection_invalidated and is_first_try:
                return self._opened(opening, is_first_try=False)
            raise
        return db

    async def listen(self, listener: Listener) -> None:
        address = self._url.render_as_string(hide_password=False)
        while True:
            try:
                async with await psycopg.AsyncConnection.connect(address, autocommit=True) as connection:
                    await connection.execute(f"LISTEN {_CHANNEL}")
                    listener(None)
                    async for notification in connection.notifies():
                        listener(runs_in(notification.payload))
            except psycopg.Error as error:
                log.warning("Lost the database's notifications, and will connect again: %s", error)
                await asyncio.sleep(1)
