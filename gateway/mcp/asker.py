import json
from dataclasses import dataclass

from gateway.watcher import Watcher
from stockpot.process.services import Services
from stockpot.store.keys import Caller
from stockpot.store.sql import Idempotency, digest_of
from stockpot.values import Json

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
    idempotency_key: str | None = None
    """The request's header."""

    def once_for(self, tool: str, arguments: dict[str, Json]) -> Idempotency | None:
        """A client may send one fixed header with every call, so only the same call under it is a repeat."""
        if self.idempotency_key is None:
            return None
        call = json.dumps([self.idempotency_key, tool, arguments], sort_keys=True)
        return Idempotency(f"mcp {digest_of(call)}", "")
