"""Secrets, encrypted at rest under a master key that can be rotated."""

import base64
import secrets as randomness
from collections.abc import Collection
from functools import cached_property

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from stockpot.errors import BadValue, NotFound, Unavailable, suggest
from stockpot.private_files import read_or_create
from stockpot.settings import Settings
from stockpot.store import secrets
from stockpot.store.database import Store

_SHORTEST_KEY = 16
_SIGNING_SECRET = f"{secrets.OWN_PREFIX}signing"


class Vault:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._settings = settings
        self._given = (
            [key.strip() for key in settings.master_key.get_secret_value().split(",")] if settings.master_key else []
        )
        if any(len(key) < _SHORTEST_KEY for key in self._given):
            raise BadValue(
                f"Each key in STOCKPOT_MASTER_KEY needs at least {_SHORTEST_KEY} random characters. "
                "`openssl rand -base64 32` makes one."
            )

    @cached_property
    def _cipher(self) -> MultiFernet:
        keys = self._given or [
            read_or_create(self._settings.data_folder() / "master.key", randomness.token_urlsafe(32))
        ]
        derived = (HKDF(SHA256(), 32, salt=None, info=b"stockpot secrets").derive(key.encode()) for key in keys)
        return MultiFernet([Fernet(base64.urlsafe_b64encode(key)) for key in derived])

    async def put(self, tenant: str, name: str, value: str) -> None:
        await self._store.write(secrets.put, tenant, name, self._encrypt(value))

    async def reveal(self, tenant: str, names: Collection[str]) -> dict[str, str]:
        """Those of the named secrets that exist."""
        found = await self._store.read(secrets.ciphertexts, tenant, names)
        return {name: self._decrypt(name, ciphertext) for name, ciphertext in found.items()}

    async def require(self, tenant: str, name: str) -> str:
        if name in (found := await self.reveal(tenant, [name])):
            return found[name]
        known = [row.name for row in await self._store.read(secrets.list_all, tenant)]
        raise NotFound(f"There is no secret `{name}`.{suggest(name, known)}", code="secret_not_found")

    async def signing_secret(self, tenant: str) -> str:
        """The Standard Webhooks secret with which the tenant's deliveries are signed."""
        if not await self._store.read(secrets.ciphertexts, tenant, [_SIGNING_SECRET]):
            fresh = self._encrypt(f"whsec_{base64.b64encode(randomness.token_bytes(32)).decode()}")
            await self._store.write(secrets.put, tenant, _SIGNING_SECRET, fresh, replace=False)
        return await self.require(tenant, _SIGNING_SECRET)

    async def rotate(self) -> int:
        """Encrypt every secret anew under the first key."""
        return await self._store.write(secrets.reencrypt, lambda name, old: self._encrypt(self._decrypt(name, old)))

    def _encrypt(self, value: str) -> str:
        return self._cipher.encrypt(value.encode()).decode()

    def _decrypt(self, name: str, ciphertext: str) -> str:
        try:
            return self._cipher.decrypt(ciphertext).decode()
        except InvalidToken:
            raise Unavailable(
                f"The secret `{name}` was encrypted under another master key. Add that key to STOCKPOT_MASTER_KEY.",
                code="wrong_master_key",
            ) from None
