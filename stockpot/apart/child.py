"""A process of a `Pool`. It does one job at a time, and leaves when its parent does.

Each message is one letter and then JSON. In comes a job. Out go any number of log lines, and then the job's result,
its error, or word that it ran out of memory.
"""

import os
import resource
import signal
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import NoReturn

import pydantic_core

from stockpot.apart.parent import die_with_parent
from stockpot.errors import ComponentError, StockpotError
from stockpot.values import Json, clip, limits, too_large

LOG, RESULT, ERROR, OUT_OF_MEMORY = b"L", b"R", b"E", b"M"
LONGEST_MESSAGE = limits.VALUE_BYTES + 1

_SPARE_SECONDS = 10

_parent: Connection


def log(message: str, level: str = "info") -> None:
    """For a job: add a line to its node's log."""
    _parent.send_bytes(LOG + pydantic_core.to_json([clip(message, limits.UNSCRUBBED_LINE_CHARS), level]))


def limit_memory(more: int) -> None:
    """Allow that many bytes on top of what the process has now. A job may call it again once its library is loaded."""
    import psutil

    _limit(resource.RLIMIT_DATA, getattr(psutil.Process().memory_info(), "data", 0) + more)


def load(module: str) -> None:
    """A job by itself, so that an import counts against the limits of no other."""
    import_module(module)


def main(descriptor: int) -> NoReturn:
    global _parent
    _parent = Connection(descriptor)
    die_with_parent()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    _limit(resource.RLIMIT_CORE, 0)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            _parent.send_bytes(_answer(**pydantic_core.from_json(_parent.recv_bytes())))
            _limit(resource.RLIMIT_DATA, resource.RLIM_INFINITY)
    os._exit(0)


def _answer(job: str, arguments: dict[str, Json], seconds: float, memory: int) -> bytes:
    module, _, name = job.partition(":")
    try:
        limit_memory(memory)
        # The parent keeps the time. This is for when it cannot, as while it is frozen.
        _limit(resource.RLIMIT_CPU, int(sum(os.times()[:2]) + seconds * (os.cpu_count() or 1)) + _SPARE_SECONDS)
        result = getattr(sys.modules[module], name)(**arguments)
        written = result if isinstance(result, bytes) else pydantic_core.to_json(result)
        if len(written) > limits.VALUE_BYTES:
            raise too_large("The result")
        return RESULT + written
    except MemoryError:
        return OUT_OF_MEMORY
    except StockpotError as error:
        more = {"retry": error.retry, "details": error.details} if isinstance(error, ComponentError) else {}
        said = {"message": clip(error.message, limits.UNSCRUBBED_LINE_CHARS), "code": error.code, **more}
        return ERROR + pydantic_core.to_json(said)
    except Exception as error:
        traceback.print_exc()
        message = clip(f"{type(error).__name__}: {error}", limits.UNSCRUBBED_LINE_CHARS)
        return ERROR + pydantic_core.to_json({"message": message})


def _limit(kind: int, most: int) -> None:
    hard = resource.getrlimit(kind)[1]
    is_above = hard != resource.RLIM_INFINITY and not 0 <= most <= hard
    with suppress(ValueError, OSError):  # the system has no such limit
        resource.setrlimit(kind, (hard if is_above else most, hard))
