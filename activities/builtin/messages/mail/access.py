"""Reaching a mail server and signing in to it, as far as SMTP and IMAP do that alike."""

import asyncio
import os
import socket
import ssl
from base64 import b64encode
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

import httpx

from stockpot.connections.addresses import Address, addresses_in
from stockpot.connections.definitions import Mail, Smtp
from stockpot.connections.places import netloc
from stockpot.connections.servers import Server
from stockpot.errors import BadValue, ComponentError
from stockpot.secrets.scrubbing import Scrubber
from stockpot.values import clip

T = TypeVar("T")

SECONDS_TO_CONNECT, SECONDS_TO_ANSWER = 20, 240

# A shorter password may be an ordinary word, or occur in a file by chance. Masking it there would spoil the mail, and
# show its readers what the password is.
_SHORTEST_CONCEALED = 12


class Rejected(Exception):
    """The server's words on a password or a token that it does not take."""


class Access:
    def __init__(self, server: Server) -> None:
        assert isinstance(server.definition, Mail)
        self.definition, self.name, self._server = server.definition, server.name, server
        self._scrubber = Scrubber()
        self._addresses: list[str] = []

    def usual_sender(self) -> Address:
        definition = self.definition
        with suppress(BadValue, IndexError):
            return addresses_in(
                (definition.sender if isinstance(definition, Smtp) else "") or definition.username or ""
            )[0]
        message = f"The mail is from nobody. Give the node a `from`, or store the connection `{self.name}` with one."
        raise BadValue(message, code="invalid_settings")

    async def connect(self) -> socket.socket:
        self._addresses = self._addresses or await self._server.addresses()
        for address in self._addresses[:-1]:
            with suppress(OSError):
                return await self._dial(address)
        return await self._dial(self._addresses[-1])

    async def _dial(self, address: str) -> socket.socket:
        line = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
        try:
            line.setblocking(False)
            async with asyncio.timeout(SECONDS_TO_CONNECT):
                await asyncio.get_running_loop().sock_connect(line, (address, self.definition.port))
        except BaseException:
            line.close()
            raise
        return line

    async def tls_context(self) -> ssl.SSLContext:
        return await asyncio.to_thread(_trusting, os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))

    async def signed_in(self, enter: Callable[[str], Awaitable[T]]) -> T:
        """`enter` connects with a password or a token. It connects anew, since a server may hang up as it rejects."""
        grant = self._server.grant
        secret = await grant.token() if grant else self.definition.password or ""
        try:
            try:
                entered, is_renewed = await enter(self._concealed(secret)), False
            except Rejected:
                if grant is None or (fresh := await grant.token(rejected=secret)) == secret:
                    raise
                entered, is_renewed = await enter(secret := self._concealed(fresh)), True
        except Rejected as rejected:
            what = f"the token of `{grant.connection.name}`" if grant else "the username or the password"
            fix = "Check `username`, and that the scopes allow mail." if grant else "It may want an app password."
            said = self.quoted(str(rejected))
            raise self.error(f"does not take {what}: {said}. {fix} {self.how_to_change}", "sign_in_failed") from None
        if grant:
            await grant.accepted(secret, after_rejection=is_renewed)
        return entered

    def plain(self, password: str) -> bytes:
        return f"\0{self.definition.username}\0{password}".encode()

    def xoauth2(self, token: str) -> bytes:
        return f"user={self.definition.username}\1auth=Bearer {token}\1\1".encode()

    def _concealed(self, secret: str) -> str:
        if secret:
            texts = [secret, b64encode((self.xoauth2 if self._server.grant else self.plain)(secret)).decode()]
            self._scrubber.add(texts)
            self._server.conceal(text for text in texts if len(text) >= _SHORTEST_CONCEALED)
        return secret

    def quoted(self, said: str) -> str:
        """A server's words, which may repeat what it was sent."""
        return clip(" ".join(self._scrubber.text(said).split()), 500).rstrip(".")

    @property
    def how_to_change(self) -> str:
        return f"`stockpot connections set {self.name}` stores it anew."

    def error(self, what: str, code: str, *, retry: bool = False, details: object = None) -> ComponentError:
        message = f"The server of `{self.name}`, {netloc(self.definition.host, self.definition.port)}, {what}"
        return ComponentError(message, code=code, retry=retry, details=details)

    def no_starttls(self) -> ComponentError:
        return self.error("does not offer STARTTLS, so nothing was sent. Check `port` and `tls`.", "tls_error")

    def no_sign_in(self) -> ComponentError:
        way = "XOAUTH2" if self._server.grant else "a password"
        fix = (
            "It may need `tls: starttls`." if self.definition.tls == "none" else "Check `port`, `username` and `oauth`."
        )
        return self.error(f"does not offer to sign in with {way}. {fix}", "sign_in_failed")

    def broken(self, error: BaseException) -> ComponentError:
        cause = error.__cause__ if isinstance(error.__cause__, ssl.SSLError) else error
        if isinstance(cause, ssl.SSLCertVerificationError):
            fix = "Use the `host` that it is made out to, or name its authority in the worker's SSL_CERT_FILE."
            return self.error(f"has a certificate that fails: {self.quoted(cause.verify_message)}. {fix}", "tls_error")
        if isinstance(cause, ssl.SSLError) and cause.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            return self.error("does not begin with TLS. It may need `tls: starttls`, or another `port`.", "tls_error")
        if isinstance(cause, TimeoutError):
            what = f"did not answer in time. Check that `tls: {self.definition.tls}` is right for that port."
        else:
            what = f"cannot be reached, or broke off: {self.quoted(str(cause) or type(cause).__name__)}."
        return self.error(what, "network_error", retry=True)


@lru_cache(maxsize=1)
def _trusting(*_variables: str | None) -> ssl.SSLContext:
    """The authorities that `http` trusts. Reading them takes longer than sending a mail."""
    return httpx.create_ssl_context()
