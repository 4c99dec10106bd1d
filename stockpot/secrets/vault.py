"""Secrets, encrypted at rest under a master key that can be rotated."""

import base64
import secrets as randomness
from collections.abc import Collection
from functools import cached_property, partial

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from sqlalchemy import Connection

from stockpot.errors import BadValue, NotFound, Unavailable, suggest
from stockpot.process.private_files import read_or_create
from stockpot.process.settings import Settings
from stockpot.secrets.sealing import Sealer
from stockpot.store import connections, secrets
from stockpot.store.database import Store
from stockpot.store.families import family_of

_SHORTEST_KEY = 16
_SIGNING_SECRET = f"{secrets.OWN_PREFIX}signing"
_SEALING_KEY = f"{secrets.OWN_PREFIX}sealing"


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
        await self._store.write(secrets.put, tenant, name, self.encrypt(value))

    async def reveal(self, tenant: str, names: Collection[str]) -> dict[str, str]:
        """Those of the named secrets that exist."""
        return self._decrypted(await self._store.peek(secrets.ciphertexts, tenant, set(names) - {_SEALING_KEY}))

    async def unlock(
        self, tenant: str, names: Collection[str], run_id: str, path: str
    ) -> tuple[dict[str, str], Sealer | None]:
        """The same, and the sealer of a node's family. Its key is stored as a secret, to outlive a master key."""
        wanted = [*names, _SEALING_KEY]
        ciphertexts, family = await self._store.read(
            lambda db: (secrets.ciphertexts(db, tenant, wanted), family_of(db, run_id, path))
        )
        found = self._decrypted(ciphertexts)
        key = found.pop(_SEALING_KEY, None)
        if found and key is None:  # not sooner: a process with the wrong master key must not be the one to make it
            fresh = self.encrypt(randomness.token_hex(64))
            await self._store.write(secrets.put, tenant, _SEALING_KEY, fresh, replace=False)
            return await self.unlock(tenant, names, run_id, path)
        return found, Sealer(bytes.fromhex(key), family) if key and family else None

    async def require(self, tenant: str, name: str) -> str:
        if name in (found := await self.reveal(tenant, [name])):
            return found[name]
        known = [row.name for row in await self._store.read(secrets.list_all, tenant)]
        raise NotFound(f"There is no secret `{name}`.{suggest(name, known)}", code="secret_not_found")

    async def signing_secret(self, tenant: str) -> str:
        """The Standard Webhooks secret with which the tenant's deliveries are signed."""
        if not await self._store.read(secrets.ciphertexts, tenant, [_SIGNING_SECRET]):
            fresh = self.encrypt(f"whsec_{base64.b64encode(randomness.token_bytes(32)).decode()}")
            await self._store.write(secrets.put, tenant, _SIGNING_SECRET, fresh, replace=False)
        return await self.require(tenant, _SIGNING_SECRET)

    async def rotate(self) -> int:
        """Encrypt every secret and every connection anew under the first key. All change, or none."""

        def anew(kind: str, name: str, ciphertext: str) -> str:
            return self.encrypt(self.decrypt(kind, name, ciphertext))

        def rotate(db: Connection) -> int:
            count = secrets.reencrypt(db, partial(anew, "secret"))
            return count + connections.reencrypt(db, partial(anew, "connection"))

        return await self._store.write(rotate)

    def encrypt(self, value: str) -> str:
        return self._cipher.encrypt(value.encode()).decode()

    def decrypt(self, kind: str, name: str, ciphertext: str) -> str:
        """`kind` and `name` say in an error whose it is."""
        try:
            return self._cipher.decrypt(ciphertext).decode()
        except InvalidToken:
            raise Unavailable(
                f"The {kind} `{name}` was encrypted under another master key. Add that key to STOCKPOT_MASTER_KEY.",
                code="wrong_master_key",
            ) from None

    def _decrypted(self, ciphertexts: dict[str, str]) -> dict[str, str]:
        return {name: self.decrypt("secret", name, ciphertext) for name, ciphertext in ciphertexts.items()}
