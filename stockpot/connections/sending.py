"""The sender of one connection. Every request passes here, each redirect and page too, and is judged by itself."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import unquote

import aiohttp

from stockpot.connections.credentials import quotable, with_credential, with_token, without_field
from stockpot.connections.definitions import ForHttp, Named, OAuth2
from stockpot.connections.keeper import Connection, Keeper, User
from stockpot.connections.origins import Origins, appended
from stockpot.egress.messages import Request
from stockpot.egress.sender import Body, Sends
from stockpot.egress.targets import Target
from stockpot.errors import ComponentError
from stockpot.secrets.sealing import MASK

_BY_CHANCE = 8  # a shorter credential is too often an innocent part of a URL


@dataclass
class Connected:
    connection: Connection
    keeper: Keeper
    user: User
    sender: Sends
    conceal: Callable[[Iterable[str]], None]
    """Is told each text before a service is."""

    def __post_init__(self) -> None:
        if not isinstance(self.connection.definition, ForHttp):
            raise self.connection.misfit("one for HTTP, such as `bearer` or `oauth2`")
        self._definition: ForHttp = self.connection.definition
        self._sent = list(quotable(self.connection))
        self.conceal(self._sent)

    @property
    def base_url(self) -> str:
        return self._definition.base_url

    @cached_property
    def origins(self) -> Origins:
        return Origins(self.base_url, self._definition.hosts)

    def target_of(self, url: str) -> Target:
        """For a URL that a recipe names, where going without the credential cannot be what was meant."""
        target = Target.parse(appended(self.base_url, url))
        if target not in self.origins:
            raise self._denial(f"is for {Target.parse(self.base_url).origin}, and may not go to {target.origin}")
        return target

    async def send(
        self,
        method: str,
        target: Target,
        headers: Iterable[tuple[bytes, bytes]],
        body: Body,
        connect_timeout: float | None,
        read_timeout: float | None = None,
    ) -> aiohttp.ClientResponse:
        async def send(request: Request) -> aiohttp.ClientResponse:
            parts = request.method, request.target, request.headers, request.content
            return await self.sender.send(*parts, connect_timeout, read_timeout)

        request, definition = Request(method, target, list(headers), body), self._definition
        if target not in self.origins:
            return await send(self._for_a_stranger(request))
        # Where many sites share an address, this header alone says which of them gets the request.
        request = request.with_header(b"Host", target.netloc.encode())
        if not isinstance(definition, OAuth2):
            return await send(await with_credential(request, definition))
        response = await send(with_token(request, token := await self._token()))
        if response.status < 300 and self.connection.has_expired:
            with _released_on_error(response):
                await self.keeper.revive(self.connection, token)
        if response.status != 401:
            return response
        with _released_on_error(response):
            fresh = await self._token(rejected=token)
        if fresh == token or not request.can_be_repeated:
            return response
        response.release()
        response = await send(with_token(request, fresh))
        if response.status != 401:
            with _released_on_error(response):
                await self.keeper.accepted(self.connection, fresh)
        return response

    async def _token(self, rejected: str | None = None) -> str:
        token = await self.keeper.access_token(self.connection, self.user, rejected=rejected)
        if token not in self._sent:
            self._sent.append(token)
            self.conceal([token])
        return token

    def _for_a_stranger(self, request: Request) -> Request:
        """Many servers copy the query into a redirect."""
        definition = self._definition
        if isinstance(definition, Named) and definition.type == "query":
            request = without_field(request, definition.name, (definition.value, MASK))
        readings = [url := str(request.target), unquote(url), unquote(unquote(url))]
        if any(text in reading for text in self._sent if len(text) >= _BY_CHANCE for reading in readings):
            raise self._denial(f"may not go to {request.target.origin}, but a link to there has its credential in it")
        return request

    def _denial(self, reason: str) -> ComponentError:
        message = f"The connection `{self.connection.name}` {reason}. If that is to be trusted, add it to its `hosts`."
        return ComponentError(message, code="connection_denied")


@contextmanager
def _released_on_error(response: aiohttp.ClientResponse) -> Iterator[None]:
    try:
        yield
    except BaseException:
        response.release()
        raise
