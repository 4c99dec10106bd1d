import random
import shutil

import pytest
from temporalio.converter import StorageDriverStoreContext, StorageDriverWorkflowInfo, WorkflowSerializationContext

from stockpot.errors import Unavailable
from stockpot.process.settings import Settings
from stockpot.store.blobs import Blobs
from stockpot.temporal.large_payloads import PAYLOAD_IS_GONE, BlobDriver, Excerpts
from stockpot.wire.encryption import Encryption
from stockpot.wire.payloads import JsonPayloads
from stockpot.wire.protocol import BLOB_THRESHOLD

TABLE = ["sauce " + random.Random(row).randbytes(100).hex() for row in range(2_000)]


class Worker:
    def __init__(self, folder, key=""):
        self.blobs = Blobs(Settings(data=folder))
        self.codec = Excerpts(self.blobs, Encryption(key))

    async def send(self, value, run="run"):
        """As the SDK does. Gives the payload as the codec will see it again."""
        codec = self.codec.with_context(WorkflowSerializationContext("default", run))
        (payload,) = await codec.encode(JsonPayloads().to_payloads([value]))
        if payload.ByteSize() >= BLOB_THRESHOLD:
            target = StorageDriverWorkflowInfo(namespace="default", id=run)
            await BlobDriver(self.blobs).store(StorageDriverStoreContext(target=target), [payload])
        return payload

    async def receive(self, payload):
        return JsonPayloads().from_payloads(await self.codec.decode([payload]))[0]


@pytest.mark.parametrize("key", ["", "k" * 32])
async def test_what_payloads_share_is_stored_once_and_any_worker_reads_them(tmp_path, key):
    worker, values = Worker(tmp_path, key), [{"item": n, "rows": TABLE[: 1_000 + 50 * n]} for n in range(21)]
    payloads = [await worker.send(value) for value in values]

    assert [await Worker(tmp_path, key).receive(payload) for payload in payloads] == values
    stored = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert len(stored) < 3 * len(str(TABLE))  # whole, it would be fifteen times
    assert (b"sauce" in stored) is not bool(key)


async def test_a_payload_leans_on_no_other_run_and_on_nothing_that_was_pruned(tmp_path):
    worker = Worker(tmp_path)
    await worker.send(TABLE)
    repeat, of_another = await worker.send(TABLE), await worker.send(TABLE, "other")
    shutil.rmtree(tmp_path / "blobs" / "payloads")

    with pytest.raises(Unavailable, match=PAYLOAD_IS_GONE):
        await worker.receive(repeat)
    assert await worker.receive(of_another) == await worker.receive(await worker.send(TABLE)) == TABLE
