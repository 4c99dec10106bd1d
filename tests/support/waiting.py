import time


def eventually(condition, timeout=60):
    """The first true value that `condition` gives. It asks less and less often, to leave the cores to the work."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < timeout, f"still {value!r} after {timeout} s"
        time.sleep(min(0.05 + waited / 8, 0.5))
    return value
