"""The grant `authorization_code`: the address of a consent page, and what the provider comes back with."""

import hashlib
import secrets
import time
from base64 import urlsafe_b64encode
from dataclasses import dataclass
from functools import partial
from urllib.parse import parse_qsl, quote, urlencode

from sqlalchemy import Connection

from stockpot.connections.definitions import OAuth2
from stockpot.connections.provider import Provider
from stockpot.connections.records import Records, Tokens
from stockpot.connections.renewal import Timing, persistently
from stockpot.connections.shapes import CONSENT_SECONDS, ConsentPage
from stockpot.connections.token_replies import Refusal, discreet
from stockpot.egress.client import Egress
from stockpot.errors import Conflict
from stockpot.secrets.vault import Vault
from stockpot.store import connections
from stockpot.store.database import Store
from stockpot.store.sql import AnyRow, digest_of
from stockpot.values import dumps, loads, timestamp

CALLBACK = "/oauth/callback"

_ID_LENGTH = 16


@dataclass(frozen=True)
class Outcome:
    name: str
    error: str | None = None
    is_declined: bool = False
    warning: str | None = None


@dataclass(frozen=True)
class Consents:
    store: Store
    vault: Vault
    records: Records
    egress: Egress
    timing: Timing

    async def begin(self, tenant: str, name: str, public_url: str) -> ConsentPage:
        row = await self.store.read(connections.require, tenant, name)
        definition = self.records.definition(row)
        if not isinstance(definition, OAuth2) or not definition.needs_consent:
            raise Conflict(
                f"The connection `{name}` needs no consent. Only `oauth2` with the grant `authorization_code` does.",
                code="no_consent_needed",
            )
        state, verifier = secrets.token_urlsafe(32), secrets.token_urlsafe(48)
        redirect_uri = public_url.rstrip("/") + CALLBACK
        digest, expires_at = digest_of(state), time.time() + CONSENT_SECONDS
        ciphertext = self.vault.encrypt(dumps([verifier, redirect_uri]))
        await self.store.write(connections.add_consent, row, digest, ciphertext, expires_at)
        url = _consent_url(definition, state, verifier, redirect_uri)
        return ConsentPage(url=url, redirect_uri=redirect_uri, id=digest[:_ID_LENGTH], expires_at=timestamp(expires_at))

    async def finish(self, state: str, code: str, error: str = "", description: str = "") -> Outcome | None:
        """None if `state` is unknown, used or too old."""
        digest = digest_of(state)
        if (found := await self.store.read(connections.find_consent, digest)) is None:
            return None
        consent, row = found
        # Before the state is spent, which a gateway with the wrong master key must not do.
        verifier, redirect_uri = loads(self.vault.decrypt("connection", row.name, consent.ciphertext))
        definition, held = self.records.definition(row), self.records.tokens(row)
        assert isinstance(definition, OAuth2)
        if not await self.store.write(connections.take_consent, digest):
            return None
        tokens, failure = None, None
        if error or not code:
            said = discreet(": ".join(filter(None, (error, description))), [each for each in (state, code) if each])
            failure = f"The provider answered {said.rstrip('.') or 'with no code'}."
        else:
            try:
                provider = Provider(self.egress, definition, held, self.timing.request)
                tokens = await provider.exchange(code, verifier, redirect_uri)
            except Refusal as refusal:
                failure = refusal.message
        record = partial(self.store.write, self._record, row, digest, tokens, failure)
        if not await persistently(record, self.timing.request):
            failure = "The connection was changed or deleted in the meantime."
        return Outcome(row.name, failure, is_declined=error == "access_denied", warning=_warning_for(tokens))

    def _record(self, db: Connection, row: AnyRow, digest: str, tokens: Tokens | None, failure: str | None) -> bool:
        """A consent that fails leaves an earlier one as it is."""
        result = {"id": digest[:_ID_LENGTH], "at": time.time(), "error": failure, "warning": _warning_for(tokens)}
        if tokens is None:
            return connections.change(db, row, "identity", last_consent=result)
        return connections.keep_tokens(db, row, "identity", self.records.encrypted(tokens), last_consent=result)


def _warning_for(tokens: Tokens | None) -> str | None:
    if tokens is None or tokens.refresh or tokens.lifetime is None:
        return None
    return (
        f"The provider gave no refresh token, so the consent lasts only {tokens.lifetime:,.0f} s. Many give one for "
        "the scope `offline_access` with the param `prompt=consent`."
    )


def _consent_url(definition: OAuth2, state: str, verifier: str, redirect_uri: str) -> str:
    page, _, own_query = (definition.authorize_url or "").partition("?")
    query = {
        **dict(parse_qsl(own_query)),
        **definition.params,
        **({"scope": definition.scope} if definition.scopes else {}),
        "response_type": "code",
        "client_id": definition.client_id,
        "redirect_uri": redirect_uri,
        "state": state,
        "code_challenge": urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("="),
        "code_challenge_method": "S256",
    }
    return f"{page}?{urlencode(query, quote_via=quote)}"
