"""PostgreSQL. Writers run side by side as serializable transactions, and one that keeps losing gets a turn alone.

A writer that falls silent loses its session, so that a frozen process cannot hold up the others.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import psycopg
from sqlalchemy import URL, Connection, create_engine, event, func, select, text
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import DBAPIError

from stockpot.errors import Unavailable
from stockpot.store.dialect import EMPTY_WRITE, RUN_MOVED, Dialect, Listener, T, notice_of, runs_in
from stockpot.store.probe import ROOM

log = logging.getLogger(__name__)

_CHANNEL = "stockpot"
_DEADLOCK, _LOCK_TIMEOUT, _IDLE_TIMEOUT, _READ_ONLY, _TEMP_FILE_LIMIT = "40P01", "55P03", "25P03", "25006", "53400"
_RACES = ("40001", _DEADLOCK, "23505")  # also: not serializable, and a key that another transaction took first
_TRIES_SIDE_BY_SIDE = 3
# Any table would do as the gate. Locking one takes no snapshot, so a writer that had to wait sees all that came before.
_GATE = "LOCK TABLE alembic_version IN {} MODE"
_CONNECTING = {
    "connect_timeout": "5",
    "application_name": "stockpot",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",  # keepalives are not sent while data waits to be acknowledged
}
# Without `tcp_user_timeout`, which on the server's side would also end a backup that is slow to take its rows.
_SERVER_KEEPALIVES = "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3"
# The idle timeout misses a client that stops amid a pipeline or a reply, since its session counts as active. Only
# within a write does a session have this name, which tells how long it may be silent.
_WRITER = "stockpot writer, {} ms"
_END_SILENT_WRITERS = text("""
    SELECT pid, pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND pg_has_role(usesysid, 'USAGE') AND wait_event_type = 'Client'
    AND state_change < clock_timestamp() - CAST(substring(application_name FROM :name) AS bigint) * interval '1 ms'
""").bindparams(name=f"^{_WRITER.format('([0-9]{1,9})')}$")
# Rows that outgrow `work_mem` go to a file beside the tables. That takes room on their disk, and leaves no dead rows.
_TAKE_ROOM = (
    "SET LOCAL work_mem = '64kB'; SET LOCAL temp_tablespaces = ''; "
    f"SELECT count(*) FROM unnest(array_fill(repeat('x', 1024), ARRAY[{ROOM // 1024}]))"
)


@dataclass(frozen=True)
class Patience:
    """In seconds. A frozen process holds up the others for at most `silence` and twice `lock`."""

    lock: float = 3
    """For a lock, before asking again. It is the shorter, so that a frozen process's sessions leave the queue for the
    gate, and do not each get a turn to be silent in."""
    silence: float = 8
    """For a writer's next statement."""
    longest_silence: float = 512
    """A writer that was cut off may only be slow, so each new try gets four times as long, up to this."""


class Postgres(Dialect):
    readers, writers = 4, 4
    is_shared = True
    poll_interval = 5.0
    patience = Patience()

    def __init__(self, url: URL) -> None:
        self._url = url.set(drivername="postgresql", query={**_CONNECTING, **url.query})
        self.engine = create_engine(
            self._url.set(drivername="postgresql+psycopg"), pool_size=self.readers + self.writers, hide_parameters=True
        )
        event.listen(self.engine, "connect", _tune)
        event.listen(self.engine, "handle_error", _note_useless_session)

    def read(self, work: Callable[[Connection], T]) -> T:
        return self._transact("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY", work)

    def write(self, work: Callable[[Connection], T]) -> T:
        races, silence, has_reconnected, asked = 0, self.patience.silence, False, time.monotonic()
        while True:
            began, is_alone = time.monotonic(), races >= _TRIES_SIDE_BY_SIDE
            # With a fixed wait, a stream of slow writers could keep the gate from one that needs it alone for ever.
            lock = max(self.patience.lock, (began - asked) / 10 if is_alone else 0)
            try:
                return self._transact(_opening_of_write(is_alone, lock, silence), work)
            except DBAPIError as error:
                was_slow = time.monotonic() - began >= silence
                if _state(error) == _LOCK_TIMEOUT:
                    self._end_silent_writers()
                elif _state(error) in _RACES and not is_alone:
                    races += 1
                elif error.connection_invalidated and was_slow and silence < self.patience.longest_silence:
                    log.warning("A write lost its session, perhaps for a silence of %g s, and is tried again", silence)
                    silence *= 4
                elif error.connection_invalidated and not has_reconnected:
                    has_reconnected = True
                else:
                    raise

    def _end_silent_writers(self) -> None:
        try:
            for pid, _ in self.read(lambda db: db.execute(_END_SILENT_WRITERS).all()):
                log.warning("Ended the database session %s, whose process fell silent amid a write", pid)
        except DBAPIError as error:
            log.warning("Could not end the sessions of silent writers: %s", error.orig)

    def migrate(self, work: Callable[[Connection], T]) -> T:
        """Writers queue behind a migration that waits for a table, so it steps out of the queue now and then."""
        opening = f"SELECT pg_advisory_xact_lock(hashtext('stockpot schema')); {_lock_timeout(self.patience.lock)}"
        while True:
            try:
                return self._transact(opening, work)
            except DBAPIError as error:
                if _state(error) not in (_LOCK_TIMEOUT, _DEADLOCK):
                    raise
            log.warning("The migration waits for a table that another session is using, and will try again")
            self._end_silent_writers()
            time.sleep(self.patience.lock)

    def try_writing(self) -> None:
        try:
            self._transact(f"{_lock_timeout(0.1)}; {EMPTY_WRITE}", lambda db: db.exec_driver_sql(_TAKE_ROOM))
        except DBAPIError as error:
            if _state(error) not in (_LOCK_TIMEOUT, _TEMP_FILE_LIMIT):
                raise

    def _transact(self, opening: str, work: Callable[[Connection], T]) -> T:
        """If this raises a `DBAPIError`, nothing was committed."""
        began = time.monotonic()
        with self._opened(opening) as db:
            db.info.pop(RUN_MOVED, None)
            result = work(db)
            if moved := db.info.pop(RUN_MOVED, None):
                db.execute(select(func.pg_notify(_CHANNEL, notice_of(moved))))
            elif time.monotonic() - began > self.patience.silence / 2:
                db.exec_driver_sql("SELECT 1")  # a lost session that only the commit finds would leave it in doubt
            _commit(db)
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


def _opening_of_write(is_alone: bool, lock: float, silence: float) -> str:
    milliseconds = round(silence * 1000)
    return (
        f"SET TRANSACTION ISOLATION LEVEL {'READ COMMITTED' if is_alone else 'SERIALIZABLE'}; {_lock_timeout(lock)}; "
        f"SET LOCAL idle_in_transaction_session_timeout = {milliseconds}; "
        f"SET LOCAL application_name = '{_WRITER.format(milliseconds)}'; "
        f"{_GATE.format('EXCLUSIVE' if is_alone else 'ROW SHARE')}"
    )


def _lock_timeout(seconds: float) -> str:
    return f"SET LOCAL lock_timeout = {round(seconds * 1000)}"


def _commit(db: Connection) -> None:
    try:
        db.commit()
    except DBAPIError as error:
        if error.connection_invalidated and _state(error) != _IDLE_TIMEOUT:
            raise Unavailable(
                f"The database was lost during a commit, which may or may not have been made: {str(error.orig).strip()}"
            ) from error
        raise


def _state(error: DBAPIError) -> str | None:
    return getattr(error.orig, "sqlstate", None)


def _tune(connection: psycopg.Connection, _record: object) -> None:
    connection.execute(_SERVER_KEEPALIVES)
    connection.commit()


def _note_useless_session(context: ExceptionContext) -> None:
    """A read-only session can stay so when new ones are not, as after a failover."""
    if getattr(context.original_exception, "sqlstate", None) in (_IDLE_TIMEOUT, _READ_ONLY):
        context.is_disconnect = True
