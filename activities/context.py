"""The `Context` that a component gets on a worker."""

import asyncio
import time
from collections.abc import AsyncIterable, AsyncIterator
from functools import cached_property
from pathlib import Path
from typing import Literal

import httpx

from activities.live_log import LiveLog
from stockpot.connections.keeper import User
from stockpot.connections.sending import Connected
from stockpot.connections.servers import Server, open_server
from stockpot.context import Context, Level
from stockpot.conversations.memory import Exchange, Memory
from stockpot.conversations.messages import Message
from stockpot.egress.sender import Sender
from stockpot.egress_policy import Policy
from stockpot.engine.state import StoredFile, derive_key
from stockpot.engine.step import Call
from stockpot.errors import BadValue, ComponentError
from stockpot.memory.changes import Change
from stockpot.memory.takings import Taking
from stockpot.process.services import Services
from stockpot.secrets.custody import Custody, Opening
from stockpot.secrets.scrubbing import Scrubber
from stockpot.store import conversations, files, notifications
from stockpot.store.families import family_of
from stockpot.store.memory import items, notes, values
from stockpot.store.saving import save_content
from stockpot.values import Json, clip, preview


class CallContext(Context):
    def __init__(self, call: Call, services: Services, opening: Opening) -> None:
        self.data, self.attempt, self.idempotency_key = call.data, call.attempt, call.key
        self.callback_url, self.run_id, self.path = call.callback_url, call.run_id, call.path
        self.call, self.services, self._is_parsed = call, services, call.is_parsed
        self.saved: list[StoredFile] = []
        self.logs = LiveLog(call, services.store)
        # Not through `self.log`: with a cycle, all that a call held would wait for the garbage collector.
        self.custody = Custody(opening, self.logs.add)
        self.is_over = False
        self._loop = asyncio.get_running_loop()
        self._notifications = 0
        self._connections: dict[str, Connected] = {}

    @property
    def scrubber(self) -> Scrubber:
        return self.custody.scrubber

    _scrubber = scrubber

    @property
    def _allows_shell(self) -> bool:
        return self.services.settings.allow_shell

    @cached_property
    def files(self) -> "_Files":  # type: ignore[override]
        return _Files(self)

    async def _path_of(self, file: Json) -> Path | None:
        return self.services.blobs.path_of(await self.files.key_of(file))

    @cached_property
    def http(self) -> httpx.AsyncClient:
        return self.services.egress.client()

    async def connection(self, name: str) -> httpx.AsyncClient:
        if await self.services.store.read(family_of, self.run_id, self.path) is None:
            raise ComponentError(
                f"A recipe that is not stored may use the connection `{name}` only if it says so, and an `admin` key "
                "starts it. Store the recipe, or have the component take the name as a `stockpot.Connection` setting.",
                code="connection_denied",
            )
        connected = await self._connected(name)
        return self.services.egress.client(connected, connected.base_url)

    async def _connected(self, name: str) -> Connected:
        if name not in self._connections:
            keeper, user = self.services.connections, User(self.run_id, self.path)
            connection = await keeper.open(self.call.tenant, name)
            self._connections[name] = Connected(connection, keeper, user, self._sender, self.custody.conceal)
        return self._connections[name]

    async def _server(self, name: str, type: Literal["database", "smtp", "imap"]) -> Server:
        services, user = self.services, User(self.run_id, self.path)
        keeper, tenant = services.connections, self.call.tenant
        return await open_server(keeper, tenant, name, type, user, services.egress, self.custody.conceal)

    async def base_url_of(self, connection: str) -> str:
        return (await self._connected(connection)).base_url

    @property
    def _sender(self) -> Sender:
        return self.services.egress.sender

    @property
    def egress_policy(self) -> Policy:
        return self.services.egress.policy

    def log(self, message: object, level: Level = "info") -> None:
        self.logs.add(self.scrubber.text(str(message)), str(level))

    def heartbeat(self) -> None:
        if self.is_over:
            raise asyncio.CancelledError

    async def notify(self, title: str, message: str = "", level: str = "info") -> str:
        self._notifications += 1
        id = derive_key(self.run_id, self.idempotency_key, self._notifications)
        text = {"title": self.safe(title, 500), "message": self.safe(message, 100_000), "level": self.safe(level, 20)}
        place = {"tenant": self.call.tenant, "run_id": self.run_id, "path": self.path}
        await self.services.store.write(notifications.add, id=id, **place, **text)
        return id

    async def _change_state(self, change: Change) -> Json:
        return await self.services.store.write(lambda db: values.apply_once(db, self.call, change, time.time()))

    async def _take_items(self, taking: Taking) -> list[str]:
        store = self.services.store
        taker = await store.read(items.taker_in_store, self.call)
        return await store.write(lambda db: items.take_once(db, self.call, taker, taking, time.time()))

    async def _exchanges(self, memory: Memory) -> list[Exchange]:
        return await self.services.store.read(conversations.exchanges, self.call, memory, time.time())

    async def _remember(self, memory: Memory, messages: list[Message], reply: Json) -> Json:
        store, sealed = self.services.store, self.custody.seal(reply)
        kept = await store.write(conversations.remember, self.call, memory, messages, sealed, time.time())
        return reply if kept == sealed else self.custody.reopened(kept)

    async def _note(self, name: str, value: Json) -> None:
        await self.services.store.write(notes.put, self.call, name, self.custody.seal(value))

    async def _notes(self) -> dict[str, Json]:
        return self.custody.reopened(await self.services.store.read(notes.of, self.call))

    async def _forget_notes(self) -> None:
        await self.services.store.write(notes.forget, self.call)

    def safe(self, text: str, length: int) -> str:
        return clip(self.scrubber.text(text), length)


class _Files:
    def __init__(self, context: CallContext) -> None:
        self._context = context
        self._services = context.services

    async def save(
        self, name: str, content: bytes | str | AsyncIterable[bytes], content_type: str | None = None
    ) -> Json:
        context = self._context
        name, content_type = context.safe(name, 10_000), content_type and context.scrubber.text(content_type)
        file = await save_content(self._services.blobs, name, content_type, context.scrubber.file(content))
        await self._services.store.write(files.add, context.call.tenant, context.run_id, file)
        context.saved.append(file)
        return file.as_data()

    async def stream(self, file: Json) -> AsyncIterator[bytes]:
        return await self._services.blobs.open(await self.key_of(file))

    async def key_of(self, file: Json) -> str:
        id = file.get("id") if isinstance(file, dict) else file
        if not isinstance(id, str):
            raise BadValue(f"{preview(file)} is not a file. Pass the output of `export`, or of `response: file`.")
        stored = await self._services.store.read(files.get, self._context.call.tenant, id)
        return files.blob_key(stored.id)

    async def read(self, file: Json) -> bytes:
        return b"".join([chunk async for chunk in await self.stream(file)])
