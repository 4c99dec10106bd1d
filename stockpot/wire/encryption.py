"""Encrypts what Temporal is given to keep, and with it the large payloads that go to the blob store."""

import hmac
import os
from collections.abc import Sequence

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from temporalio.api.common.v1 import Payload
from temporalio.converter import PayloadCodec

from stockpot.errors import BadValue, Unavailable
from stockpot.wire.protocol import BLOB_THRESHOLD

ENCODING = b"binary/stockpot-aes-gcm"
_KEY_ID = "encryption-key-id"
_SHORTEST_KEY = 32
_NONCE_BYTES = 12
_ENVELOPE_BYTES = 256  # more than the nonce, the tag and the metadata add


class _Key:
    def __init__(self, text: str) -> None:
        material = HKDF(SHA256(), 72, salt=None, info=b"stockpot payloads").derive(text.encode())
        self._cipher, self._nonce_key, self.id = AESGCM(material[:32]), material[32:64], material[64:].hex().encode()

    def seal(self, plain: bytes) -> bytes:
        # Blobs are named by content, so with a random nonce each replay would store every large payload again.
        may_be_blob = len(plain) + _ENVELOPE_BYTES >= BLOB_THRESHOLD
        nonce = (hmac.digest(self._nonce_key, plain, "sha256") if may_be_blob else os.urandom(32))[:_NONCE_BYTES]
        return nonce + self._cipher.encrypt(nonce, plain, None)

    def open(self, sealed: bytes) -> bytes:
        return self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], None)


class Encryption(PayloadCodec):
    """Writes with the first key, and reads with any. With no key it writes plain payloads."""

    def __init__(self, keys: str = "") -> None:
        texts = [text.strip() for text in keys.split(",")] if keys else []
        if any(len(text) < _SHORTEST_KEY for text in texts):
            raise BadValue(
                f"Each key in STOCKPOT_PAYLOAD_KEY needs at least {_SHORTEST_KEY} random characters. "
                "`openssl rand -hex 32` makes one."
            )
        self._keys = [_Key(text) for text in texts]

    @property
    def key_id(self) -> str:
        """Of the key that writes, or "" if there is none."""
        return self._keys[0].id.decode() if self._keys else ""

    async def encode(self, payloads: Sequence[Payload]) -> list[Payload]:
        return [self._encrypt(payload) if self._keys else payload for payload in payloads]

    async def decode(self, payloads: Sequence[Payload]) -> list[Payload]:
        return [self._decrypt(each) if each.metadata.get("encoding") == ENCODING else each for each in payloads]

    def _encrypt(self, payload: Payload) -> Payload:
        key = self._keys[0]
        sealed = key.seal(payload.SerializeToString(deterministic=True))
        return Payload(metadata={"encoding": ENCODING, _KEY_ID: key.id}, data=sealed)

    def _decrypt(self, payload: Payload) -> Payload:
        id = payload.metadata.get(_KEY_ID, b"")
        name = id.decode(errors="replace")
        key = next((key for key in self._keys if key.id == id), None)
        if key is None:
            raise Unavailable(
                f"A payload was encrypted under the key with id {name}. Add that key to STOCKPOT_PAYLOAD_KEY.",
                code="wrong_payload_key",
            )
        try:
            return Payload.FromString(key.open(payload.data))
        except (InvalidTag, ValueError):
            raise Unavailable(
                f"A payload was changed after it was encrypted under the key with id {name}.", code="damaged_payload"
            ) from None
