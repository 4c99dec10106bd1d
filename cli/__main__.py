"""Starts the `stockpot` command, and keeps the garbage collector from slowing its start and its exit."""

import atexit
import gc
import os
import sys
from contextlib import suppress


def launch() -> None:
    gc.set_threshold(100_000)  # imports make many objects and next to no garbage
    status = 1

    @atexit.register  # first, so that it runs last
    def leave() -> None:
        """A thread of the blob store's library may still be on its way into Python, and would abort the shutdown."""
        if "obstore" in sys.modules:
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError):
                    stream.flush()
            os._exit(status)

    from cli.main import main

    try:
        main()
        status = 0
    except SystemExit as exit:
        status = exit.code if isinstance(exit.code, int) else int(exit.code is not None)
        raise
    finally:
        gc.freeze()


if __name__ == "__main__":
    launch()
