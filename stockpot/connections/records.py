"""A connection's row, in the clear."""

import time
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from sqlalchemy import Connection

from stockpot.connections.definitions import Aws, Database, Definition, ForHttp, Mail, Named, OAuth2, Smtp
from stockpot.connections.shapes import ConnectionSummary
from stockpot.errors import Unavailable
from stockpot.secrets.vault import Vault
from stockpot.store import connections
from stockpot.store.sql import AnyRow
from stockpot.values import Json, dumps, read_as

ClientAuth = Literal["basic", "body", "unescaped_basic"]

_MARGIN = 60
_CONSENT_DROPPED = "Its consent is dropped, since that was for another client, or other URLs, scopes or params."


@dataclass(frozen=True)
class Tokens:
    access: str = field(repr=False)
    refresh: str | None = field(repr=False)
    got_at: float
    lifetime: float | None
    """In seconds. Without one, the access token is used until a service rejects it."""
    client_auth: ClientAuth | None = None
    """The way that the provider took."""
    rejections: int = 0
    """How many tokens in a row a service has rejected just before this one."""

    @property
    def seconds_left(self) -> float:
        return float("inf") if self.lifetime is None else self.got_at + self.lifetime - time.time()

    @property
    def is_worth_a_try(self) -> bool:
        """Although it got a 401. With no refresh token, only the service can say whether the grant is gone."""
        return self.refresh is None and self.seconds_left > 0

    @property
    def is_due(self) -> bool:
        return self.lifetime is not None and self.seconds_left < min(_MARGIN, self.lifetime / 4)


def how_to_consent(name: str) -> str:
    return f"Run `stockpot connections authorize {name}`."


def summary(row: AnyRow) -> ConnectionSummary:
    shown = {key: getattr(row, key) for key in ("name", "state", "reason", "updated_at", "last_consent")}
    return ConnectionSummary.model_validate({**row.about, **shown})


class Records:
    def __init__(self, vault: Vault) -> None:
        self._vault = vault
        self._read = lru_cache(maxsize=1_024)(self._decrypted)

    def definition(self, row: AnyRow) -> Definition:
        found: Definition = self._read(row.name, row.definition, is_tokens=False)
        return found

    def tokens(self, row: AnyRow) -> Tokens | None:
        found: Tokens | None = row.tokens and self._read(row.name, row.tokens, is_tokens=True)
        return found

    def encrypted(self, value: Definition | Tokens) -> str:
        return self._vault.encrypt(dumps(value) if isinstance(value, Tokens) else value.model_dump_json())

    def _decrypted(self, name: str, ciphertext: str, *, is_tokens: bool) -> Json:
        return read_as(Tokens if is_tokens else Definition, self._vault.decrypt("connection", name, ciphertext))

    def put(self, db: Connection, tenant: str, name: str, definition: Definition) -> AnyRow:
        columns = {"definition": self.encrypted(definition), "about": _about(definition), "updated_at": time.time()}
        row = connections.find(db, tenant, name)
        if row and self._keeps_tokens(row, definition):
            healed = {"state": "ready", "reason": None} if row.state == "refused" else {}
            connections.change(db, row, "identity", setback=None, **columns, **healed)
        elif isinstance(definition, OAuth2) and definition.needs_consent:
            had_consent = row and row.tokens and row.about["grant"] == definition.grant
            reason = f"{_CONSENT_DROPPED if had_consent else 'Nobody has given consent yet.'} {how_to_consent(name)}"
            connections.replace(db, tenant, name, state="unauthorized", reason=reason, **columns)
        else:
            connections.replace(db, tenant, name, state="ready", **columns)
        return connections.require(db, tenant, name)

    def _keeps_tokens(self, row: AnyRow, new: Definition) -> bool:
        if not isinstance(new, OAuth2):
            return False
        try:
            old = self.definition(row)
        except Unavailable:
            if new.needs_consent and row.tokens:  # a process with the wrong master key must not cost a consent
                raise
            return False
        return isinstance(old, OAuth2) and new.can_use_tokens_of(old)


def _about(definition: Definition) -> dict[str, Json]:
    hosts = definition.hosts if isinstance(definition, ForHttp) else []
    about: dict[str, Json] = {"type": definition.type, "baseUrl": definition.base_url, "hosts": hosts}
    match definition:
        case Database():
            about["tls"] = definition.place.sslmode
        case Mail():
            sender = definition.sender if isinstance(definition, Smtp) else None
            about |= {"tls": definition.tls, "oauth": definition.oauth, "from": sender}
        case Named():
            about["sentAs"] = definition.name
        case Aws():
            about |= {"region": definition.region, "service": definition.service}
        case OAuth2():
            urls = {"tokenUrl": definition.token_url, "authorizeUrl": definition.authorize_url}
            about |= {key: url.partition("?")[0] for key, url in urls.items() if url}
            about |= {"grant": definition.grant, "scopes": definition.scopes}
    return about
