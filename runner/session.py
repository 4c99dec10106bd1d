"""Drives one backend through the commands of one run."""

import asyncio
import logging
import time
import uuid
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from runner.backends import backend_for
from runner.backends.base import Backend, CannotStart, Refused, Setup
from runner.event_queue import EventQueue
from runner.link import Link
from runner.saver import Saver
from runner.workspace import Workspace, WorkspaceFailed
from stockpot.agents.events import AgentEventType
from stockpot.agents.wire import Assignment, RunnerCommand
from stockpot.errors import StockpotError
from stockpot.secrets.scrubbing import Scrubber, current_scrubber
from stockpot.values import Json

log = logging.getLogger("runner")

_BEAT = 0.15
_SAVE_INTERVAL = 1.0
GO_ON = "Continue from where you stopped."
_AFTER_A_LOSS = "The machine that you were working on was lost. Check the state of the workspace, then finish the task."


class SetupFailed(StockpotError):
    """The run cannot go on with any runner. The code is the failure's kind."""


class Session:
    def __init__(self, assignment: Assignment, link: Link, folder: Path, hidden: Iterable[str] = ()) -> None:
        self._assignment, self._link = assignment, link
        self.scrubber = Scrubber([*assignment.secrets.values(), *hidden])
        self._events = EventQueue(link, self.scrubber)
        self._workspace = Workspace(assignment, folder)
        self._saver = Saver(link, self._workspace, self.scrubber, folder)
        policy, scratch = assignment.spec.execution_policy, folder / "scratch"
        scratch.mkdir()
        in_scope = {name: value for name, value in assignment.secrets.items() if name in policy.secret_scope}
        setup = Setup(assignment.profile, policy, self, self._workspace.path, self._saver.state, scratch, in_scope)
        self._backend: Backend = backend_for(setup)
        self._queued: deque[RunnerCommand] = deque()
        self._asking: dict[str, asyncio.Future[bool]] = {}
        self._saving = asyncio.Lock()
        self._diff = ""
        self.turn_id: str | None = None

    def emit(self, type: AgentEventType, **fields: Json) -> None:
        self._events.emit(type, **fields)

    async def approve(self, **request: Json) -> bool:
        id = uuid.uuid4().hex[:12]
        self._asking[id] = asyncio.get_running_loop().create_future()
        self.emit("tool_call", **request, status="approval_required", requestId=id)
        approved = None
        try:
            approved = await self._asking[id]
            return approved
        finally:
            del self._asking[id]
            self.emit("system", kind="approval-ended", requestId=id, approved=approved)

    async def run(self) -> None:
        """Returns when it has been idle for a while."""
        current_scrubber.set(self.scrubber)
        try:
            await self._set_up()
            try:
                async with asyncio.TaskGroup() as self._tasks:
                    await self._serve()
            except ExceptionGroup as group:
                raise group.exceptions[0] from None
        finally:
            await self._backend.close()

    async def _set_up(self) -> None:
        try:
            await self._saver.prepare(self._assignment.has_state)
            self._diff = await self._workspace.diff()
            await self._backend.start()
        except WorkspaceFailed as error:
            raise SetupFailed(error.message, code="workspace-failed") from None
        except CannotStart as error:
            raise SetupFailed(error.message, code="runner-start-failed") from None

    async def _serve(self) -> None:
        if lost := self._assignment.unfinished:
            await self._begin(lost.command_id, _AFTER_A_LOSS if lost.is_in_thread else lost.text)
        busy_at = time.monotonic()
        while True:
            await self._begin_next()
            commands = await self._link.fetch()
            for command in commands:
                await self._obey(command)
            await self._events.flush()
            if commands or self.turn_id or self._queued:
                busy_at = time.monotonic()
            elif time.monotonic() - busy_at >= self._assignment.idle_seconds:
                return
            await asyncio.sleep(_BEAT)

    async def _obey(self, command: RunnerCommand) -> None:
        if command.type in ("turn", "resume"):
            self._queued.append(command)
            await self._begin_next()
        elif self.turn_id is None:
            await self._link.ack(command.id, "No turn is running.")
        elif command.type == "approve":
            asking = self._asking.get(command.payload["requestId"])
            if asking is None or asking.done():
                await self._link.ack(command.id, "The agent is no longer asking for this.")
            elif await self._link.ack(command.id) and not asking.done():
                asking.set_result(command.payload["approved"])
        else:
            self._tasks.create_task(self._nudge(command))

    async def _nudge(self, command: RunnerCommand) -> None:
        """A steer or an interrupt, which is confirmed only once the backend has taken it."""
        try:
            await (
                self._backend.steer(command.payload["text"]) if command.type == "steer" else self._backend.interrupt()
            )
        except Refused as refusal:
            await self._link.ack(command.id, self.scrubber.text(refusal.message))
        else:
            await self._link.ack(command.id)

    async def _begin_next(self) -> None:
        while self._queued and self.turn_id is None:
            command = self._queued.popleft()
            # Confirmed first: a turn that the manager does not know to have begun would be given out again.
            if await self._link.ack(command.id):
                await self._begin(command.id, command.payload.get("text") or GO_ON)

    async def _begin(self, id: str, text: str) -> None:
        self.turn_id = id
        self._tasks.create_task(self._turn(id, text))
        await asyncio.sleep(0)  # so that the backend is in the turn before a steer that follows reaches it

    async def _turn(self, id: str, text: str) -> None:
        saver = self._tasks.create_task(self._save_as_it_goes(id))
        result = await self._backend.turn(text)
        async with self._saving:
            saver.cancel()
        await self._save(id)
        self.emit(
            "terminal_status", status=result.status, commandId=id, error=result.error, failureKind=result.failure_kind
        )
        await self._events.flush()
        self.turn_id = None

    async def _save_as_it_goes(self, id: str) -> None:
        saved_at, is_in_thread = -1, False
        while True:
            began = time.monotonic()
            if saved_at != self._events.emitted or not is_in_thread:
                saved_at = self._events.emitted
                is_in_thread = await self._save(id) or "resume" not in self._assignment.profile.capabilities
            await asyncio.sleep(max(_SAVE_INTERVAL, 4 * (time.monotonic() - began)))

    async def _save(self, id: str) -> bool:
        """The diff is taken from the workspace, since a backend does not see what a shell command writes."""
        async with self._saving:
            is_in_thread = await self._backend.save()
            try:
                if (diff := await self._workspace.diff()) != self._diff:
                    self._diff = diff
                    self.emit("diff", diff=diff)
                await self._saver.save(id if is_in_thread else None)
            except WorkspaceFailed as error:
                self.emit("error", message=error.message, failureKind="workspace-failed", willRetry=True)
                return True
            return is_in_thread
