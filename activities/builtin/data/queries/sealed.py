"""A DuckDB that is used once, and can reach only the files of one folder."""

import os
import resource
import signal
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from activities.builtin.data.queries.column_types import text_in_sql
from stockpot.values import limits

_MOST_THREADS = 8

# Opening and closing one take longer than a small query, so they are done between jobs.
_meanwhile = ThreadPoolExecutor(1)
_next: list[Future[DuckDBPyConnection]] = []


@contextmanager
def sealed_database(folder: Path) -> Iterator[DuckDBPyConnection]:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limits.SQL_DISK, limits.SQL_DISK))
    paths = ", ".join(text_in_sql(str(each)) for each in (*folder.iterdir(), folder / "result") if not each.is_dir())
    db = _next.pop().result() if _next else _opened()
    try:
        db.execute(
            f"SET temp_directory = {text_in_sql(str(folder / 'spilled'))}; SET allowed_paths = [{paths}]; "
            "SET enable_external_access = false; SET lock_configuration = true"
        )
        yield db
    finally:
        _meanwhile.submit(db.close)
        _next.append(_meanwhile.submit(_opened))


def _opened() -> DuckDBPyConnection:
    db = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "allow_community_extensions": False,
            "allow_persistent_secrets": False,
            "python_enable_replacements": False,
            "memory_limit": f"{limits.SQL_MEMORY // 2}B",  # it counts only a part of what it takes
            "max_temp_directory_size": f"{limits.SQL_DISK}B",
            "threads": min(os.cpu_count() or 1, _MOST_THREADS),
        }
    )
    return db.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
