"""Runs a component with no worker: its files stay in memory, and it has no network through `ctx`."""

import asyncio
import inspect
import mimetypes
from collections.abc import AsyncIterable, AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import NoReturn

from stockpot.components import Component
from stockpot.context import Context, Level
from stockpot.egress_policy import Policy
from stockpot.engine.happenings import Outcome
from stockpot.engine.state import LogLine, StoredFile
from stockpot.engine.step import Call
from stockpot.errors import ComponentError, NotFound
from stockpot.outcomes import as_failure, as_output
from stockpot.scrubbing import Scrubber
from stockpot.values import Json


@dataclass
class Shelf:
    """What the components of a simulated run have put away."""

    files: dict[str, tuple[StoredFile, bytes]] = field(default_factory=dict)
    notifications: list[dict[str, str]] = field(default_factory=list)

    async def save(
        self, name: str, content: bytes | str | AsyncIterable[bytes], content_type: str | None = None
    ) -> Json:
        if not isinstance(content, bytes):
            content = content.encode() if isinstance(content, str) else b"".join([chunk async for chunk in content])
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
    def __init__(self, call: Call, shelf: Shelf, now: float) -> None:
        self.data, self.attempt, self.idempotency_key = call.data, call.attempt, call.key
        self.callback_url, self.run_id, self.path = call.callback_url, call.run_id, call.path
        self.files = self._shelf = shelf
        self.logs: list[LogLine] = []
        self._now, self._loop = now, asyncio.get_running_loop()

    @property
    def http(self) -> NoReturn:
        raise ComponentError(f"`{self.path}` would use the network. Give it a mock.", code="not_mocked")

    @property
    def egress_policy(self) -> Policy:
        return Policy()

    def log(self, message: object, level: Level = "info") -> None:
        self.logs.append(LogLine(self._now, level, str(message)))

    def heartbeat(self) -> None:
        """Nothing cancels a simulated call."""

    async def notify(self, title: str, message: str = "", level: str = "info") -> str:
        self._shelf.notifications.append({"title": title, "message": message, "level": level})
        return f"notification-{len(self._shelf.notifications)}"


def run_offline(
    component: Component, call: Call, settings: Json, shelf: Shelf, scrubber: Scrubber, now: float
) -> Outcome:
    async def attempt() -> Outcome:
        context = _OfflineContext(call, shelf, now)
        try:
            arguments = component.arguments(settings) | ({"ctx": context} if component.takes_context else {})
            if inspect.iscoroutinefunction(component.function):
                result = await component.function(**arguments)
            else:
                result = await asyncio.to_thread(component.function, **arguments)
            return Outcome(as_output(result, call.path, scrubber), logs=context.logs)
        except Exception as error:
            return replace(as_failure(error, scrubber), logs=context.logs)

    with ThreadPoolExecutor(1) as thread:  # the caller may be an async test, with a loop of its own running
        return thread.submit(asyncio.run, attempt()).result()
