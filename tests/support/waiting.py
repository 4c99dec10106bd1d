import os
import time


def stretched(seconds):
    """An overloaded machine gets as much longer as it is slower."""
    return seconds * max(1, os.getloadavg()[0] / os.cpu_count() / 2)


def eventually(condition, timeout=60):
    """The first true value that `condition` gives. It asks less and less often, to leave the cores to the work."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < stretched(timeout), f"still {value!r} after {waited:.0f} s"
        time.sleep(min(0.05 + waited / 8, 0.5))
    return value
