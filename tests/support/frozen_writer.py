"""A process that stops itself with SIGSTOP amid writes. Once thawed, it prints how each of them ended."""

import asyncio
import signal
import sys
import threading

from psycopg.types.string import StrDumper
from sqlalchemy import insert, text

from stockpot.store import postgres
from stockpot.store.database import Store
from stockpot.store.tables import garbage
from tests.support.waiting import eventually

HOLD_THE_ROW = text("UPDATE garbage SET key = key WHERE key = 'contested'")
QUEUED = text("SELECT count(*) FROM pg_locks WHERE relation = 'alembic_version'::regclass AND NOT granted")

has_frozen = threading.Event()


def freeze():
    """Sent to this thread, since a signal to the process would let it run on for a moment."""
    has_frozen.set()
    signal.pthread_kill(threading.get_ident(), signal.SIGSTOP)


def between_statements(db):
    freeze()
    db.execute(text("SELECT 1"))


def before_the_commit(_db):
    freeze()


def amid_a_pipeline(db):
    driver = db.connection.driver_connection

    class Halting(str):
        pass

    class Dumper(StrDumper):
        def dump(self, value):
            freeze()
            return super().dump(value)

    driver.adapters.register_dumper(Halting, Dumper)
    # The first row is too large for the driver to hold back.
    db.exec_driver_sql("DELETE FROM garbage WHERE key = %s", [("x" * 100_000,), (Halting("x"),)])


def amid_a_reply(db):
    driver = db.connection.driver_connection

    def halt(_notice):
        driver.remove_notice_handler(halt)
        freeze()

    driver.add_notice_handler(halt)
    db.exec_driver_sql(
        "DO $$ BEGIN RAISE NOTICE 'now'; END $$; SELECT repeat('x', 100000) FROM generate_series(1, 200)"
    )


def with_three_more_in_the_queue(db):
    eventually(lambda: db.scalar(QUEUED) == 3)
    freeze()


async def main(url, place, lock, silence):
    store, stop_at = Store(url), globals()[place]
    store.dialect.patience = postgres.Patience(float(lock), float(silence))
    is_crowd = stop_at is with_three_more_in_the_queue
    if is_crowd:
        postgres._TRIES_SIDE_BY_SIDE = 0

    def work(db, key):
        db.execute(HOLD_THE_ROW)
        db.execute(insert(garbage).values(key=key))
        if not has_frozen.is_set():
            stop_at(db)

    writes = [store.write(work, f"thawed {number}") for number in range(4 if is_crowd else 1)]
    for outcome in await asyncio.gather(*writes, return_exceptions=True):
        print(repr(outcome) if outcome else "written")
    store.close()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
