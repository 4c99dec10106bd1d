"""Keeps a process that is pointed at the wrong Temporal namespace from acting on the runs in the store."""

import logging

from stockpot.store import presence
from stockpot.store.database import Store

log = logging.getLogger(__name__)


class Namespace:
    """The runs are in the one where a run was last claimed, so a deployment that moves takes them along."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self.name = store, name
        self._known: str | None = None

    async def has_the_runs(self) -> bool:
        before, self._known = self._known, await self._store.read(presence.namespace)
        has_them = self._known in (None, self.name)
        if not has_them and before != self._known:
            log.warning(
                "This database's runs are in the Temporal namespace `%s`, not `%s`, so this process leaves them alone. "
                "Set TEMPORAL_NAMESPACE, or move them here with `stockpot db recover`.",
                self._known,
                self.name,
            )
        return has_them

    async def note_claim(self) -> None:
        if self._known != self.name:
            await self._store.write(presence.move_to, self.name)
            self._known = self.name
