"""The large values that batches read. A worker gets each from the store once, for all the batches of a loop."""

import asyncio
from dataclasses import dataclass

from sqlalchemy import Connection

from stockpot.engine.step import Batch, Stored
from stockpot.store import nodes, runs
from stockpot.store.database import Store
from stockpot.values import Json

_KEPT_SECONDS = 10.0


@dataclass
class _Kept:
    value: Json
    expiry: asyncio.TimerHandle


class StoredValues:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: dict[tuple[str, int, Stored], _Kept] = {}

    async def of(self, batch: Batch) -> dict[Stored, Json]:
        return {each: await self._get(batch, each) for each in batch.surroundings if isinstance(each, Stored)}

    async def _get(self, batch: Batch, stored: Stored) -> Json:
        key = (batch.identity.id, batch.identity.attempt, stored)
        value = self._kept[key].value if key in self._kept else await self._store.read(_read, key[0], stored)
        if earlier := self._kept.get(key):
            earlier.expiry.cancel()
        self._kept[key] = _Kept(value, asyncio.get_running_loop().call_later(_KEPT_SECONDS, self._kept.pop, key))
        return value


def _read(db: Connection, run_id: str, stored: Stored) -> Json:
    if stored.path is None:
        return runs.value(db, run_id, "input")
    record = nodes.find(db, run_id, stored.path)
    return record and record.output  # without it the batch is of an earlier attempt, and will be refused
