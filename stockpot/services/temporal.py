"""The connection to Temporal, and how values travel over it."""

import asyncio
import hashlib
from collections.abc import Sequence

from temporalio.api.common.v1 import Payload
from temporalio.client import Client
from temporalio.converter import (
    DataConverter,
    ExternalStorage,
    StorageDriver,
    StorageDriverClaim,
    StorageDriverRetrieveContext,
    StorageDriverStoreContext,
)
from temporalio.envconfig import ClientConfig, ClientConnectConfig

from stockpot.errors import Unavailable
from stockpot.payloads import JsonPayloads
from stockpot.protocol import BLOB_THRESHOLD
from stockpot.store.blobs import Blobs


class BlobDriver(StorageDriver):
    """Keeps large payloads out of history. They are named by content, so a replay stores nothing new."""

    def __init__(self, blobs: Blobs) -> None:
        self._blobs = blobs

    def name(self) -> str:
        return "stockpot"

    async def store(self, context: StorageDriverStoreContext, payloads: Sequence[Payload]) -> list[StorageDriverClaim]:
        folder = payload_folder((context.target and context.target.id) or "")
        return [await self._store(folder, payload.SerializeToString(deterministic=True)) for payload in payloads]

    async def _store(self, folder: str, content: bytes) -> StorageDriverClaim:
        key = f"{folder}/{hashlib.sha256(content).hexdigest()}"
        await self._blobs.put(key, content)
        return StorageDriverClaim({"key": key})

    async def retrieve(
        self, context: StorageDriverRetrieveContext, claims: Sequence[StorageDriverClaim]
    ) -> list[Payload]:
        contents = await asyncio.gather(*(self._blobs.get(claim.claim_data["key"]) for claim in claims))
        return [Payload.FromString(content) for content in contents]


def payload_folder(workflow_id: str) -> str:
    return f"payloads/{hashlib.sha256(workflow_id.encode()).hexdigest()[:32]}"


def data_converter(blobs: Blobs) -> DataConverter:
    storage = ExternalStorage([BlobDriver(blobs)], payload_size_threshold=BLOB_THRESHOLD)
    return DataConverter(payload_converter_class=JsonPayloads, external_storage=storage)


async def connect(blobs: Blobs, *, address: str | None = None, lazy: bool = False) -> Client:
    config = ClientConnectConfig() if address else ClientConfig.load_client_connect_config()
    config["target_host"] = address or config.get("target_host") or "127.0.0.1:7233"
    try:
        return await Client.connect(**config, data_converter=data_converter(blobs), lazy=lazy)
    except RuntimeError as error:
        raise Unavailable(
            f"Temporal does not answer at {config['target_host']}. Set TEMPORAL_ADDRESS, or use `stockpot dev`, "
            f"which brings its own. ({str(error)[:200]})"
        ) from None
