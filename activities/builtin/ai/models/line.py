"""One call's way to its server. The library writes the request and reads the events; all between is done here."""

from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import asynccontextmanager

from activities.builtin.ai.models.addresses import Address
from activities.builtin.ai.models.events import DONE, Unreadable, events_of, too_long
from activities.builtin.ai.models.failures import as_the_provider_means, within_a_reply
from activities.builtin.ai.models.refusals import without_what_is_refused
from activities.builtin.ai.models.watching import WATCHES
from stockpot import ComponentError
from stockpot.egress import web
from stockpot.values import Json, dumps, limits, loads, preview

# No other header of an SDK's goes out, since they take some from the worker's environment.
_PASSED_ON = {"anthropic": ("anthropic-version", "anthropic-beta")}
_FOREIGN = (LookupError, TypeError, AttributeError)


class Line:
    def __init__(self, provider: str, address: Address) -> None:
        self.provider, self.address = provider, address
        self.request: web.Request | None = None
        self.failure: Exception | None = None
        """As it was before the libraries wrapped it in their own."""

    async def relay(self, path: str, headers: Mapping[str, str], content: bytes) -> AsyncGenerator[bytes]:
        """The reply's body, as the library is to see it."""
        try:
            async with self._exchange(path, headers, content) as reply:
                async for piece in self._read(reply):
                    yield piece
        except Unreadable as error:
            self.failure = self.foreign(str(error))
            raise
        except Exception as error:
            self.failure = error
            raise

    def foreign(self, said: Json) -> ComponentError:
        message = f"{self.request} did not answer as `{self.provider}` does: {preview(said)}. Check `base_url`."
        return ComponentError(message, code="bad_response", retry=True)

    @asynccontextmanager
    async def _exchange(self, path: str, given: Mapping[str, str], content: bytes) -> AsyncIterator[web.Reply]:
        passed_on = {name: given.get(name) for name in _PASSED_ON.get(self.provider, ())}
        headers = web.header_values({"Content-Type": "application/json", **passed_on, **self.address.headers})
        gone = set[str]()
        while True:
            self.request = web.request("POST", self.address.of(path), headers, content)
            async with web.exchange(self.address.sender, self.request) as reply:
                if reply.is_success:
                    yield reply
                    return
                error = await web.status_error(reply)
            details: Json = error.details
            if not without_what_is_refused(body := loads(content), reply.status, details["body"], gone):
                raise as_the_provider_means(error)
            content = dumps(body).encode()

    def _read(self, reply: web.Reply) -> AsyncIterator[bytes]:
        raise NotImplementedError

    async def _events(self, reply: web.Reply) -> AsyncIterator[Json]:
        async for event in events_of(reply):
            if isinstance(event, dict) and event.get("error"):
                raise within_a_reply(self.request, event["error"])
            yield event


class ChatLine(Line):
    def __init__(self, provider: str, address: Address) -> None:
        super().__init__(provider, address)
        self.watch = WATCHES[provider]()

    async def _read(self, reply: web.Reply) -> AsyncIterator[bytes]:
        watch, last = self.watch, None
        async for event in self._events(reply):
            if event is DONE:
                watch.is_whole = True
                continue
            try:
                passed = list(watch.passed(last := event))
            except _FOREIGN:
                raise self.foreign(event) from None
            if watch.kept_bytes > limits.VALUE_BYTES:
                raise too_long(reply.request)
            for each in passed:
                name = f"event: {each['type']}\n" if "type" in each else ""
                yield f"{name}data: {dumps(each)}\n\n".encode()
        if not watch.is_whole:
            message = f"{self.request} failed: the reply broke off before its end"
            raise ComponentError(message, code="network_error", retry=True)
        if not watch.is_begun:
            raise self.foreign(last)


class EmbeddingLine(Line):
    input_tokens: int | None = None

    async def _read(self, reply: web.Reply) -> AsyncIterator[bytes]:
        async for event in self._events(reply):
            if event is DONE:
                continue
            try:
                usage = event.get("usage") or event.get("usageMetadata") or {}
                counts = map(usage.get, ("prompt_tokens", "total_tokens", "promptTokenCount"))
                self.input_tokens = next((each for each in counts if isinstance(each, int)), None)
                if self.provider == "openai":  # the library takes them as they come
                    event["data"].sort(key=lambda each: each.get("index") or 0)
            except _FOREIGN:
                raise self.foreign(event) from None
            yield dumps(event).encode()
