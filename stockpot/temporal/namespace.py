"""Keeps a process that is pointed at the wrong Temporal namespace from acting on the runs in the store."""

import logging

from stockpot.store import presence
from stockpot.store.database import Store

log = logging.getLogger(__name__)


class Home:
    """That is the namespace in which a run was last claimed, so a deployment that moves takes it along."""

    def __init__(self, store: Store, namespace: str) -> None:
        self._store, self.namespace = store, namespace
        self._known: str | None = None

    async def is_here(self) -> bool:
        before, self._known = self._known, await self._store.read(presence.namespace)
        is_here = self._known in (None, self.namespace)
        if not is_here and before != self._known:
            log.warning(
                "This database's runs are in the Temporal namespace `%s`, not `%s`, so this process leaves them alone. "
                "Set TEMPORAL_NAMESPACE, or move them here with `stockpot db recover`.",
                self._known,
                self.namespace,
            )
        return is_here

    async def note_claim(self) -> None:
        if self._known != self.namespace:
            await self._store.write(presence.move_to, self.namespace)
            self._known = self.namespace
