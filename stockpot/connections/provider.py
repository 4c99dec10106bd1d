"""Asks a provider's token endpoint, as a recipe's own requests go: under the egress policy, and through its proxy."""

import asyncio
import time
from base64 import b64encode
from dataclasses import dataclass
from urllib.parse import quote_plus, urlencode

from stockpot.connections.assertions import assertion
from stockpot.connections.definitions import OAuth2
from stockpot.connections.records import ClientAuth, Tokens
from stockpot.connections.token_replies import Fault, Issued, Refusal, discreet, read_reply
from stockpot.egress import web
from stockpot.egress.client import Egress
from stockpot.egress.targets import Target
from stockpot.errors import ComponentError, StockpotError

_LONGEST_REPLY = 256 * 1024
_SECRET_FIELDS = ("code", "code_verifier", "refresh_token", "assertion")
_OF_EVERY_REQUEST = ("resource", "audience")
_HEADERS = {b"Accept": b"application/json", b"Content-Type": b"application/x-www-form-urlencoded"}


@dataclass(frozen=True)
class Provider:
    egress: Egress
    definition: OAuth2
    held: Tokens | None
    patience: float
    """In seconds, for each request."""

    async def exchange(self, code: str, verifier: str, redirect_uri: str) -> Tokens:
        form = {"code": code, "code_verifier": verifier, "redirect_uri": redirect_uri}
        return await self._ask({"grant_type": "authorization_code", **form, **self._audience()})

    async def renew(self) -> Tokens:
        definition = self.definition
        scope = {"scope": definition.scope} if definition.scopes else {}
        if definition.grant == "client_credentials":
            return await self._ask({"grant_type": "client_credentials", **scope, **definition.params})
        if definition.grant == "jwt_bearer":
            signed = await asyncio.to_thread(assertion, definition)
            grant = "urn:ietf:params:oauth:grant-type:jwt-bearer"
            return await self._ask({"grant_type": grant, "assertion": signed, **scope})
        if self.held is None or self.held.refresh is None:
            raise Refusal("grant", "Its token has expired or was rejected, and the provider gave no refresh token.")
        return await self._ask({"grant_type": "refresh_token", "refresh_token": self.held.refresh, **self._audience()})

    def _audience(self) -> dict[str, str]:
        return {name: value for name, value in self.definition.params.items() if name in _OF_EVERY_REQUEST}

    async def _ask(self, form: dict[str, str]) -> Tokens:
        """Another way is tried only after a refusal that leaves a code or a refresh token unspent."""
        refusals: list[Refusal] = []
        for way in self._ways():
            try:
                issued = await self._post(form, way)
            except Refusal as refusal:
                is_known_to_work = self.held is not None and self.held.client_auth == way
                if refusal.fault != "client" and (refusal.fault != "request" or is_known_to_work):
                    raise
                refusals.append(refusal)
            else:
                # With no new refresh token, the old one goes on working.
                refresh = issued.refresh or form.get("refresh_token")
                return Tokens(issued.access, refresh, time.time(), issued.lifetime, way)
        # The way that the provider does not take is refused as a bad client, or as a request with no client.
        raise min(refusals, key=lambda each: ("invalid_request" in each.message, each.fault == "client"))

    def _ways(self) -> list[ClientAuth | None]:
        definition = self.definition
        if definition.client_secret is None:
            return [None]
        ways: list[ClientAuth | None] = [definition.client_auth] if definition.client_auth else ["basic", "body"]
        # RFC 6749 has the id and the secret escaped for Basic, but many servers compare them as they come.
        if "basic" in ways and self._basic("basic") != self._basic("unescaped_basic"):
            ways.append("unescaped_basic")
        return sorted(ways, key=lambda way: self.held is None or way != self.held.client_auth)

    def _basic(self, way: ClientAuth) -> str:
        parts = self.definition.client_id, self.definition.client_secret or ""
        return b64encode(":".join(map(quote_plus, parts) if way == "basic" else parts).encode()).decode()

    async def _post(self, form: dict[str, str], way: ClientAuth | None) -> Issued:
        definition, headers = self.definition, dict(_HEADERS)
        sent = [form.get(name) for name in _SECRET_FIELDS] + [definition.client_secret, self.held and self.held.access]
        if way == "body":
            form = {**form, "client_id": definition.client_id, "client_secret": definition.client_secret or ""}
        elif way:
            sent.append(basic := self._basic(way))
            headers[b"Authorization"] = f"Basic {basic}".encode()
        elif definition.needs_consent:
            form = {**form, "client_id": definition.client_id}
        if definition.grant == "client_credentials":  # whose `params` may hold a further key
            sent += [value for value in definition.params.values() if len(value) >= 8]
        secrets = [each for each in sent if isinstance(each, str)]
        request = web.request("POST", Target.parse(definition.token_url), headers, urlencode(form).encode())
        try:
            async with asyncio.timeout(self.patience), web.exchange(self.egress.sender, request, follow=False) as reply:
                text = await _text_of(reply)
        except TimeoutError:
            raise Refusal("outage", f"The token endpoint did not answer within {self.patience:g} s.") from None
        except StockpotError as error:
            if error.code == "egress_denied":
                raise Refusal("endpoint", error.message, code=error.code) from None
            reason = discreet(error.message.removeprefix(f"{request} failed: "), secrets).rstrip(".")
            fault: Fault = "outage" if isinstance(error, ComponentError) and error.retry else "endpoint"
            raise Refusal(fault, f"The request to {request.target.origin} failed: {reason}.") from None
        return read_reply(reply.status, text, secrets, web.retry_after(reply.headers.get("retry-after", "")))


async def _text_of(reply: web.Reply) -> str:
    content = bytearray()
    async for chunk in web.chunks(reply):
        content += chunk
        if len(content) > _LONGEST_REPLY:
            return ""  # it is no token's reply, so the status alone is judged
    return content.decode("utf-8-sig", errors="replace")
