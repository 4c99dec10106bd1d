"""What the tests of `Pool` run in its processes."""

import os
import signal
import time
from pathlib import Path

from stockpot.apart import child
from stockpot.errors import ComponentError


def echo(value):
    child.log("working", "warning")
    return {"value": value, "pid": os.getpid(), "environment": sorted(os.environ)}


def refuse():
    raise ComponentError("No leeks.", code="no_leeks", retry=True, details={"left": 0})


def spin():
    child.log(str(os.getpid()))
    while True:
        pass


def hoard():
    return len(bytearray(2**31))


def crash():
    os.kill(os.getpid(), signal.SIGSEGV)


def tidy(mark):
    try:
        child.log("begun")
        time.sleep(600)
    finally:
        Path(mark).touch()
