"""Removes old runs and uploads from the database, and then what only they had in the blob store."""

import time

from stockpot.store import files, retention
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.store.memory.tidying import tidy_state
from stockpot.store.sql import in_batches

_UPLOAD_LIFETIME = 3_600  # the least, so that a short retention takes no file before its run is started


async def prune(store: Store, blobs: Blobs, before: float) -> int:
    """Remove the runs that ended before a moment, and give their number. Reads search, so that writes are short."""
    removed = await _remove_runs(store, before)
    await _remove_uploads(store, before)
    await _remove_plans(store)
    await tidy_state(store)
    await _remove_blobs(store, blobs)
    return removed


async def _remove_runs(store: Store, before: float) -> int:
    removed, after, in_use = 0, "", None
    while roots := await store.read(retention.old_roots, before, after):
        for root in roots.found:
            in_use = await store.read(retention.files_in_use, before) if in_use is None else in_use
            removed += await store.write(retention.remove_family, root, before, in_use)
        after = roots.last
    return removed


async def _remove_uploads(store: Store, before: float) -> None:
    old = await store.read(files.loose_since, min(before, time.time() - _UPLOAD_LIFETIME))
    in_use = await store.read(retention.files_in_use, before) if old else set()
    for ids in in_batches(id for id in old if id not in in_use):
        await store.write(retention.remove_uploads, ids, before)


async def _remove_plans(store: Store) -> None:
    after = ""
    while plans := await store.read(retention.unused_plans, after):
        if plans.found:
            await store.write(retention.remove_plans, plans.found)
        after = plans.last


async def _remove_blobs(store: Store, blobs: Blobs) -> None:
    while rows := await store.read(retention.garbage):
        for key in rows.values():
            for each in [found async for found in blobs.keys(key)] if key.endswith("/") else [key]:
                await blobs.delete(each)
        await store.write(retention.forget_garbage, rows)
