from dataclasses import dataclass

from gateway.watcher import Watcher
from stockpot.process.services import Services
from stockpot.store.keys import Caller

DEFAULT_WAIT = 30.0  # clients commonly give up on a call after a minute
LONGEST_WAIT = 60.0


@dataclass(frozen=True)
class Asker:
    """Who has sent one request, and what its tools work with."""

    app: Services
    who: Caller
    watcher: Watcher
    wait: float
    """The seconds for which a call that starts a run waits for it."""
