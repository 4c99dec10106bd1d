"""Tunes Python's garbage collector for a server."""

import gc


def settle() -> None:
    """Call once started. Each full collection would otherwise walk every imported module, for tens of milliseconds."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
