"""Keeps large payloads out of history, and what they have in common out of the blob store.

A run sends much the same again and again: a table with each call, or a list that grows with each round.
"""

import asyncio
import hashlib
from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple, Self

from temporalio.api.common.v1 import Payload
from temporalio.converter import (
    PayloadCodec,
    SerializationContext,
    StorageDriver,
    StorageDriverClaim,
    StorageDriverRetrieveContext,
    StorageDriverStoreContext,
    WithSerializationContext,
)

from stockpot.errors import Unavailable
from stockpot.store.blobs import Blobs, payload_folder
from stockpot.store.sql import in_batches
from stockpot.temporal.conversion import altered
from stockpot.values import dumps, read_as
from stockpot.values.cutting import cut, name_of
from stockpot.wire.encryption import ENCODING, Encryption
from stockpot.wire.protocol import BLOB_THRESHOLD

PAYLOAD_IS_GONE = "A payload of this history is gone."

_EXCERPTS = b"stockpot/excerpts"
_OWN_ENCODING = "encoding-of-the-whole"
_REMEMBERED_PIECES = 32_000
_BLOBS_AT_ONCE = 16
_MOST_THAT_IS_NEW = 0.8


class BlobDriver(StorageDriver):
    """Blobs are named by content, so a replay stores nothing new."""

    def __init__(self, blobs: Blobs) -> None:
        self._blobs = blobs

    def name(self) -> str:
        return "stockpot"

    async def store(self, context: StorageDriverStoreContext, payloads: Sequence[Payload]) -> list[StorageDriverClaim]:
        folder = payload_folder((context.target and context.target.id) or "")
        return [StorageDriverClaim({"key": await _put(self._blobs, folder, payload)}) for payload in payloads]

    async def retrieve(
        self, context: StorageDriverRetrieveContext, claims: Sequence[StorageDriverClaim]
    ) -> list[Payload]:
        return await _get(self._blobs, [claim.claim_data["key"] for claim in claims])


def _key_of(folder: str, content: bytes) -> str:
    return f"{folder}/{hashlib.sha256(content).hexdigest()}"


async def _put(blobs: Blobs, folder: str, payload: Payload) -> str:
    content = payload.SerializeToString(deterministic=True)
    await blobs.put(key := _key_of(folder, content), content)
    return key


async def _get(blobs: Blobs, keys: list[str]) -> list[Payload]:
    try:
        contents = await asyncio.gather(*map(blobs.get, keys))
    except Unavailable as error:
        raise Unavailable(f"{PAYLOAD_IS_GONE} {error.message}") if error.code == "blob_missing" else error from None
    return [Payload.FromString(content) for content in contents]


class _Excerpt(NamedTuple):
    """Of the data of the payload that a blob holds."""

    key: str
    start: int
    end: int


class Excerpts(PayloadCodec, WithSerializationContext):
    """Writes a large payload as excerpts of its run's earlier ones, if this process knows those to hold much of it.

    It wraps the encryption, after which no two payloads have anything in common.
    """

    def __init__(self, blobs: Blobs, encryption: Encryption) -> None:
        self._blobs, self._encryption = blobs, encryption
        self._workflow_id: str | None = None
        self._places: OrderedDict[tuple[str, str], _Excerpt] = OrderedDict()

    def with_context(self, context: SerializationContext) -> Self:
        return altered(self, _workflow_id=getattr(context, "workflow_id", None))

    def would_encode(self, message: bytes) -> bool:
        return bool(self._encryption.key_id) or len(message) >= BLOB_THRESHOLD

    def would_decode(self, message: bytes) -> bool:
        return _EXCERPTS in message or ENCODING in message

    async def encode(self, payloads: Sequence[Payload]) -> list[Payload]:
        return [await self._encode(payload) for payload in payloads]

    async def _encode(self, payload: Payload) -> Payload:
        if self._workflow_id is None or len(data := payload.data) < BLOB_THRESHOLD:
            return await self._encrypt(payload)
        folder = payload_folder(self._workflow_id)
        pieces = [(name_of(piece), piece) for piece in cut(data)]
        places = await self._known(folder, [name for name, _ in pieces])
        new = {name: piece for name, piece in pieces if name not in places}
        if sum(map(len, new.values())) > _MOST_THAT_IS_NEW * len(data):
            whole = await self._encrypt(payload)  # for the driver to store
            self._remember(folder, _places_in(_key_of(folder, whole.SerializeToString(deterministic=True)), pieces))
            return whole
        if new:
            key = await _put(self._blobs, folder, await self._encrypt(Payload(data=b"".join(new.values()))))
            places |= _places_in(key, list(new.items()))
        self._remember(folder, places)
        metadata = {**payload.metadata, "encoding": _EXCERPTS, _OWN_ENCODING: payload.metadata["encoding"]}
        excerpts = _joined([places[name] for name, _ in pieces])
        return await self._encrypt(Payload(metadata=metadata, data=dumps(excerpts).encode()))

    async def _encrypt(self, payload: Payload) -> Payload:
        return (await self._encryption.encode([payload]))[0]

    async def _known(self, folder: str, names: list[str]) -> dict[str, _Excerpt]:
        """A blob may have been pruned since, or never have been written."""
        places = {name: place for name in names if (place := self._places.get((folder, name)))}
        there: dict[str, bool] = {}
        for keys in in_batches({place.key for place in places.values()}, _BLOBS_AT_ONCE):
            there |= zip(keys, await asyncio.gather(*map(self._blobs.has, keys)), strict=True)
        return {name: place for name, place in places.items() if there[place.key]}

    def _remember(self, folder: str, places: dict[str, _Excerpt]) -> None:
        for name, place in places.items():
            self._places[folder, name] = place
            self._places.move_to_end((folder, name))
        while len(self._places) > _REMEMBERED_PIECES:
            self._places.popitem(last=False)

    async def decode(self, payloads: Sequence[Payload]) -> list[Payload]:
        plain = await self._encryption.decode(payloads)
        return [await self._whole(each) if each.metadata.get("encoding") == _EXCERPTS else each for each in plain]

    async def _whole(self, payload: Payload) -> Payload:
        excerpts: list[_Excerpt] = read_as(list[_Excerpt], payload.data)
        data: dict[str, memoryview] = {}
        for keys in in_batches({each.key for each in excerpts}, _BLOBS_AT_ONCE):
            found = await self._encryption.decode(await _get(self._blobs, keys))
            data |= {key: memoryview(each.data) for key, each in zip(keys, found, strict=True)}
        metadata = dict(payload.metadata)
        metadata["encoding"] = metadata.pop(_OWN_ENCODING)
        return Payload(metadata=metadata, data=b"".join(data[key][start:end] for key, start, end in excerpts))


def _places_in(key: str, pieces: list[tuple[str, memoryview]]) -> dict[str, _Excerpt]:
    places, start = {}, 0
    for name, piece in pieces:
        places[name] = _Excerpt(key, start, start := start + len(piece))
    return places


def _joined(excerpts: list[_Excerpt]) -> list[_Excerpt]:
    joined = excerpts[:1]
    for each in excerpts[1:]:
        if (each.key, each.start) == (joined[-1].key, joined[-1].end):
            joined[-1] = joined[-1]._replace(end=each.end)
        else:
            joined.append(each)
    return joined
