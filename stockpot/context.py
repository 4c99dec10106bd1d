"""What a component can ask of the run that it is part of."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

from stockpot.egress_policy import Policy
from stockpot.values import Json

if TYPE_CHECKING:
    import httpx

    from stockpot.connections.sending import Connected
    from stockpot.connections.servers import Server
    from stockpot.conversations.memory import Exchange, Memory
    from stockpot.conversations.messages import Message
    from stockpot.conversations.past import Past
    from stockpot.egress.sender import Sender
    from stockpot.memory.changes import Change
    from stockpot.memory.takings import Taking
    from stockpot.secrets.scrubbing import Scrubber

T = TypeVar("T")
Level = Literal["debug", "info", "warning", "error"]


class Files(Protocol):
    """The tenant's files. In a recipe's data a file is `{id, name, size, contentType}`."""

    async def save(
        self, name: str, content: bytes | str | AsyncIterable[bytes], content_type: str | None = None
    ) -> Json:
        """Store a file, list it on this node, and give its reference."""

    async def stream(self, file: Json) -> AsyncIterator[bytes]:
        """The content of a file, given by its reference or its id, a piece at a time."""

    async def read(self, file: Json) -> bytes:
        """The whole content."""


class Context:
    """Passed to a component that has a parameter named `ctx`."""

    data: Json
    """What flowed into the node."""
    attempt: int
    """Starts at 1."""
    idempotency_key: str
    """The same on every attempt. Pass it on, so that a repeat has no second effect."""
    callback_url: str
    """Where a slow service can post its result, if the component returns `{"pending": True, "task_id": …}`."""
    run_id: str
    path: str
    files: Files
    _loop: asyncio.AbstractEventLoop
    _is_parsed: bool = False
    """Whether the node has `parse`."""
    _past: "Past | None" = None
    """What has been said, if this is a round of a conversation."""

    @property
    def http(self) -> "httpx.AsyncClient":
        """A client that obeys the egress policy."""
        raise NotImplementedError

    async def connection(self, name: str) -> "httpx.AsyncClient":
        """A client like `http`, with the connection's `baseUrl`, that adds its credential wherever that may go."""
        raise NotImplementedError

    async def _connected(self, name: str) -> "Connected":
        """What is beneath `connection`, for a setting of the type `Connection`."""
        raise NotImplementedError

    async def _server(self, name: str, type: Literal["database", "smtp", "imap"]) -> "Server":
        """The same for a connection that is not for HTTP."""
        raise NotImplementedError

    async def _path_of(self, file: Json) -> Path | None:
        """Where a stored file is on this machine, if it is, to be copied from there."""
        return None

    @property
    def _allows_shell(self) -> bool:
        raise NotImplementedError

    @property
    def _scrubber(self) -> "Scrubber":
        """For what is about to be written in a form in which secrets would not be found."""
        raise NotImplementedError

    @property
    def _sender(self) -> "Sender":
        """What is beneath `http`. It is for the built-in components, and may change."""
        raise NotImplementedError

    @property
    def egress_policy(self) -> Policy:
        """For a component that opens connections in some other way."""
        raise NotImplementedError

    def log(self, message: object, level: Level = "info") -> None:
        """Add a line to the node's log."""
        raise NotImplementedError

    def heartbeat(self) -> None:
        """Raise `asyncio.CancelledError` if the node was canceled or timed out. Call it in a long plain `def`."""
        raise NotImplementedError

    async def notify(self, title: str, message: str = "", level: str = "info") -> str:
        """Store an in-app notification, once however often the attempt is repeated, and give its id."""
        raise NotImplementedError

    async def _change_state(self, change: "Change") -> Json:
        """For `state`. It happens once, however often the attempt is repeated."""
        raise NotImplementedError

    async def _take_items(self, taking: "Taking") -> list[str]:
        """The same for `dedupe`. Gives the marks of the items that this node gets."""
        raise NotImplementedError

    async def _exchanges(self, memory: "Memory") -> "list[Exchange]":
        """What a conversation's `memory` holds."""
        raise NotImplementedError

    async def _remember(self, memory: "Memory", messages: "list[Message]", reply: Json) -> Json:
        """Add this conversation to its `memory`, in place of what an earlier attempt has added.

        Gives `reply`, or that of a repeat of this attempt that has come first.
        """
        raise NotImplementedError

    async def _note(self, name: str, value: Json) -> None:
        """Keep some progress for later attempts under this idempotency key. Secrets in `value` are stored sealed."""
        raise NotImplementedError

    async def _notes(self) -> dict[str, Json]:
        """The last value under each name, in no order. A restored copy shares them, so a series may have gaps."""
        raise NotImplementedError

    async def _forget_notes(self) -> None:
        """Only for work that may be done again: if the result is lost after this, the repeat starts over."""
        raise NotImplementedError

    def blocking(self, call: Coroutine[Any, Any, T]) -> T:
        """From a plain `def`, wait for one of the async calls above."""
        return asyncio.run_coroutine_threadsafe(call, self._loop).result()
