"""A look at the processes of a `Pool` from outside."""

from contextlib import suppress

import psutil


def holders():
    """The pools' processes that hold the 500 MB by which a test tells that its code is running."""
    found = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "stockpot.apart" in str(child.cmdline()) and child.memory_info().rss > 500e6:
                found.append(child)
    return found
