"""The connection to the database.

A transaction is a plain function that runs whole on a thread. That costs one hand-over instead of one for each
statement, holds locks no longer than it must, and cannot be cut in half by a cancelled request.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import Connection, make_url
from sqlalchemy.exc import ArgumentError, DatabaseError, DataError, DBAPIError, InterfaceError, OperationalError

from stockpot.errors import BadValue, Unavailable
from stockpot.process.background import in_background
from stockpot.store import schema
from stockpot.store.dialect import Dialect, Listener
from stockpot.store.groups import Groups
from stockpot.store.probe import Probe
from stockpot.store.sqlite import Sqlite

P = ParamSpec("P")
T = TypeVar("T")
Query = Callable[Concatenate[Connection, P], T]


class Store:
    def __init__(self, url: str) -> None:
        self.dialect = _dialect_for(url)
        self._writers = ThreadPoolExecutor(self.dialect.writers, "store-writer")
        self._readers = ThreadPoolExecutor(self.dialect.readers, "store-reader")
        # Where writers run side by side, the server groups their commits, and a group would lose more races.
        self._groups = Groups(self.dialect, self._writers) if isinstance(self.dialect, Sqlite) else None
        self.probe = Probe("The database", self._try_writing)

    async def upgrade(self, *, asked: bool = True, to: str = "head") -> None:
        """Unless `asked`, a database that other machines may be using is set up if it is empty, but not changed."""
        may_change = asked or not self.dialect.is_shared
        try:
            # Migrations take turns, so a process that froze as it started would keep all others from starting.
            if await self.read(schema.current_revision) != schema.revisions()[-1]:
                await self.migrate(schema.upgrade, may_change, to)
        except DatabaseError as error:
            raise Unavailable(f"The database {self.dialect.engine.url} cannot be opened: {error.orig}.") from None

    async def migrate(self, query: Query[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._run(self._writers, self.dialect.migrate, lambda db: query(db, *args, **kwargs))

    async def read(self, query: Query[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._run(self._readers, self.dialect.read, lambda db: query(db, *args, **kwargs))

    async def peek(self, query: Query[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """A read of a few small rows by their keys. From a local file, that takes less than going to a thread."""
        if self.dialect.is_shared:
            return await self.read(query, *args, **kwargs)
        with _in_our_words():
            return self.dialect.read(lambda db: query(db, *args, **kwargs))

    async def write(self, query: Query[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """It is as if writers took turns, also across processes. `query` may be run more than once to make it so."""
        if self._groups is None:
            return await self._run(self._writers, self.dialect.write, lambda db: query(db, *args, **kwargs))
        with _in_our_words():
            return await self._groups.write(lambda db: query(db, *args, **kwargs))

    @asynccontextmanager
    async def listening(self, listener: Listener) -> AsyncIterator[None]:
        """Calls `listener` when a run may have moved on. For what it can miss, see `Dialect.poll_interval`."""
        async with in_background(self.dialect.listen(listener)):
            yield

    def _try_writing(self) -> None:
        try:
            self.dialect.try_writing()
        except DBAPIError as error:
            reason = str(error.orig).strip().partition("\n")[0]
            raise Unavailable(f"The database cannot be written to: {reason}.") from None
        except OSError as error:
            raise Unavailable(f"The database cannot be written to: {error.strerror}.") from None

    async def _run(
        self,
        threads: ThreadPoolExecutor,
        transact: Callable[[Callable[[Connection], T]], T],
        work: Callable[[Connection], T],
    ) -> T:
        with _in_our_words():
            return await asyncio.get_running_loop().run_in_executor(threads, transact, work)

    def close(self) -> None:
        self._writers.shutdown()
        self._readers.shutdown()
        self.dialect.close()


@contextmanager
def _in_our_words() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise BadValue(f"The database cannot take this value: {error.orig}.") from error
    except DBAPIError as error:
        if isinstance(error, OperationalError | InterfaceError) or error.connection_invalidated:
            raise Unavailable(f"The database does not answer: {str(error.orig).strip()}.") from error
        raise


def _dialect_for(text: str) -> Dialect:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise BadValue("STOCKPOT_DATABASE_URL is not a URL. Write it like postgresql://user@host/stockpot.") from None
    if url.get_backend_name() == "sqlite":
        return Sqlite(url)
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise BadValue(f"STOCKPOT_DATABASE_URL names {url.get_backend_name()}, but should name sqlite or postgresql.")
    from stockpot.store.postgres import Postgres  # slow to import

    return Postgres(url)
