"""Runs a component with no worker: its files and state stay in memory, and it has no network through `ctx`."""

import asyncio
import contextvars
import inspect
import mimetypes
from collections.abc import AsyncIterable, AsyncIterator, Callable, Collection, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from stockpot.components import Component
from stockpot.context import Context, Level
from stockpot.egress_policy import Policy
from stockpot.engine.messages import Outcome
from stockpot.engine.state import Failure, LogLine, StoredFile
from stockpot.engine.step import Call
from stockpot.errors import BadValue, ComponentError, NotFound
from stockpot.memory.changes import Change
from stockpot.memory.takings import Taking
from stockpot.secrets.custody import Custody, Opening, opening_of
from stockpot.secrets.scrubbing import Scrubber
from stockpot.secrets.sealing import Sealer
from stockpot.testing.cases import MockError
from stockpot.values import Json, dumps, read_as
from stockpot.values.durations import format_duration
from stockpot.wire.outcomes import as_details, as_failure, as_output

if TYPE_CHECKING:
    from stockpot.testing.memory import OfflineMemory

T = TypeVar("T")

_LEAST_SECONDS = 30
"""That a real call gets whatever its `timeout`, so that a cold start or a busy machine fails no case."""


@dataclass
class Shelf:
    """What the components of a simulated run have put away."""

    memory: Callable[[], "OfflineMemory"]
    files: dict[str, tuple[StoredFile, bytes]] = field(default_factory=dict)
    notifications: list[dict[str, str]] = field(default_factory=list)
    notes: dict[str, dict[str, str]] = field(default_factory=dict)
    """As JSON, by idempotency key and name."""


class _Files:
    def __init__(self, shelf: Shelf, custody: Custody) -> None:
        self.files, self._custody = shelf.files, custody

    async def save(
        self, name: str, content: bytes | str | AsyncIterable[bytes], content_type: str | None = None
    ) -> Json:
        scrubber = self._custody.scrubber
        name, content = scrubber.text(name), b"".join([chunk async for chunk in scrubber.file(content)])
        media_type = content_type or mimetypes.guess_type(name)[0] or "application/octet-stream"
        file = StoredFile(f"file-{len(self.files) + 1}", name, len(content), media_type)
        self.files[file.id] = (file, content)
        return file.as_data()

    async def read(self, file: Json) -> bytes:
        id = file.get("id") if isinstance(file, dict) else file
        if id not in self.files:
            raise NotFound(f"There is no file `{id}`.", code="file_not_found")
        return self.files[id][1]

    async def stream(self, file: Json) -> AsyncIterator[bytes]:
        async def whole(content: bytes) -> AsyncIterator[bytes]:
            yield content

        return whole(await self.read(file))


class _OfflineContext(Context):
    def __init__(self, call: Call, opening: Opening, shelf: Shelf, now: float) -> None:
        self.data, self.attempt, self.idempotency_key = call.data, call.attempt, call.key
        self.callback_url, self.run_id, self.path = call.callback_url, call.run_id, call.path
        self.custody = Custody(opening, partial(self.log, level="warning"))
        self.files = _Files(shelf, self.custody)
        self.logs: list[LogLine] = []
        self._call, self._shelf, self._now, self.is_over = call, shelf, now, False

    def begin(self) -> None:
        self._loop = asyncio.get_running_loop()

    @property
    def http(self) -> NoReturn:
        raise self._not_mocked()

    _sender = http

    async def connection(self, name: str) -> NoReturn:
        raise self._not_mocked()

    _connected = connection

    async def _server(self, name: str, type: str) -> NoReturn:
        raise self._not_mocked()

    @property
    def _allows_shell(self) -> bool:
        from stockpot.process.settings import load_settings

        return load_settings().allow_shell

    @property
    def _scrubber(self) -> Scrubber:
        return self.custody.scrubber

    def _not_mocked(self) -> ComponentError:
        return ComponentError(f"`{self.path}` would use the network. Give it a mock.", code="not_mocked")

    @property
    def egress_policy(self) -> Policy:
        return Policy()

    def log(self, message: object, level: Level = "info") -> None:
        self.logs.append(LogLine(self._now, level, self.custody.scrubber.text(str(message))))

    def heartbeat(self) -> None:
        if self.is_over:
            raise asyncio.CancelledError

    async def notify(self, title: str, message: str = "", level: str = "info") -> str:
        safe = self.custody.scrubber.text
        self._shelf.notifications.append({"title": safe(title), "message": safe(message), "level": level})
        return f"notification-{len(self._shelf.notifications)}"

    async def _change_state(self, change: Change) -> Json:
        return self._shelf.memory().change(self._call, change, self._now)

    async def _take_items(self, taking: Taking) -> list[str]:
        return self._shelf.memory().take(self._call, taking, self._now)

    async def _note(self, name: str, value: Json) -> None:
        self._shelf.notes.setdefault(self.idempotency_key, {})[name] = dumps(self.custody.seal(value))

    async def _notes(self) -> dict[str, Json]:
        kept = self._shelf.notes.get(self.idempotency_key, {})
        return self.custody.reopened({name: read_as(None, text) for name, text in kept.items()})

    async def _forget_notes(self) -> None:
        self._shelf.notes.pop(self.idempotency_key, None)


class OfflineVault:
    """A case's secrets. One that is left out is `secret-NAME`, and all its runs are one family."""

    def __init__(self, secrets: Mapping[str, str]) -> None:
        self._secrets, self._sealer = secrets, Sealer(bytes(range(64)), "test")

    async def reveal(self, tenant: str, names: Collection[str]) -> dict[str, str]:
        return {name: self._secrets.get(name, f"secret-{name}") for name in names}

    async def unlock(
        self, tenant: str, names: Collection[str], run_id: str, path: str
    ) -> tuple[dict[str, str], Sealer | None]:
        return await self.reveal(tenant, names), self._sealer


def at_once(work: Coroutine[Any, Any, T], variables: contextvars.Context | None = None) -> T:
    """An `OfflineVault` never has to be waited for, so a mock is spared a thread and an event loop."""
    try:
        (contextvars.copy_context() if variables is None else variables).run(work.send, None)
    except StopIteration as done:
        result: T = done.value
    return result


class OfflineAttempt:
    """One call: `receive`, and then `run` or `reply`."""

    def __init__(self, component: Component, call: Call, shelf: Shelf, now: float) -> None:
        self._component, self._call = component, call.copy()
        self._context = _OfflineContext(call, opening_of(component), shelf, now)
        self._variables = contextvars.copy_context()

    def receive(self, vault: OfflineVault) -> dict[str, Json]:
        """Gives the settings."""
        settings, self._context.data = at_once(self._context.custody.receive(self._call, vault), self._variables)
        return dict(settings)

    def reply(self, output: Json) -> Outcome:
        return Outcome(self._variables.run(self._context.custody.seal, output), logs=self._context.logs)

    def fail(self, error: BaseException) -> Outcome:
        return replace(as_failure(error, self._context.custody.scrubber), logs=self._context.logs)

    def refuse(self, error: MockError) -> Outcome:
        scrubber = self._context.custody.scrubber
        failure = Failure(error.code, scrubber.text(error.message), details=as_details(error.details, scrubber))
        return Outcome(failure=failure, retry=error.retry, logs=self._context.logs)

    def run(self, settings: Json) -> Outcome:
        with ThreadPoolExecutor(1) as thread:  # the caller may be an async test, with a loop of its own running
            return thread.submit(self._variables.run, asyncio.run, self._run(settings)).result()

    async def _run(self, settings: Json) -> Outcome:
        component, context, seconds = self._component, self._context, max(self._call.timeout, _LEAST_SECONDS)
        context.begin()
        deadline = asyncio.timeout(seconds)
        try:
            arguments = component.arguments(settings) | ({"ctx": context} if component.takes_context else {})
            async with deadline:
                if inspect.iscoroutinefunction(component.function):
                    result = await component.function(**arguments)
                else:
                    result = await asyncio.to_thread(component.function, **arguments)
            return Outcome(as_output(result, self._call.path, context.custody), logs=context.logs)
        except Exception as error:
            if not deadline.expired():
                return self.fail(error)
            context.is_over = True
            raise BadValue(
                f"`{self._call.path}` ran for real, and had not ended after {format_duration(seconds)}. Raise its "
                "`timeout` if it needs longer. To test what follows a timeout, give it a mock with `after`."
            ) from None
