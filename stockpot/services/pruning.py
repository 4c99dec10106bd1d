from stockpot.store import retention
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store


async def prune(store: Store, blobs: Blobs, before: float) -> int:
    """Remove the runs that ended before a moment, and give their number."""
    removed, after, in_use = 0, "", None
    while roots := await store.read(retention.old_roots, before, after, 500):
        in_use = await store.read(retention.files_in_use, before) if in_use is None else in_use
        for after in roots:
            removed += await store.write(retention.remove_family, after, before, in_use)
    if removed:
        await store.write(retention.remove_unused_plans)
    while keys := await store.read(retention.garbage):
        for key in keys:
            for each in [found async for found in blobs.keys(key)] if key.endswith("/") else [key]:
                await blobs.delete(each)
        await store.write(retention.forget_garbage, keys)
    return removed
