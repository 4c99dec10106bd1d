"""Backends as a runner would set them up, with a host that only takes notes."""

import asyncio
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from runner.backends import backend_for
from runner.backends.base import Backend, Setup
from stockpot.agents.profiles import Profile
from stockpot.agents.spec import ExecutionPolicy

UNCONFINED = {"sandbox": "danger-full-access", "network": True}
STUBBORN = "(setsid env -i sh -c 'trap \"\" TERM HUP; touch ready; sleep 600' &); sleep 600"
"""Leaves an orphan in a session of its own, with no environment, that ignores polite signals."""


class RecordingHost:
    def __init__(self) -> None:
        self.events: list[tuple[str, dict[str, Any]]] = []
        self.questions: list[dict[str, Any]] = []
        self.answers: asyncio.Queue[bool] = asyncio.Queue()
        self.withdrawn = 0

    def emit(self, type: str, **fields: Any) -> None:
        self.events.append((type, fields))

    async def approve(self, **request: Any) -> bool:
        self.questions.append(request)
        try:
            return await self.answers.get()
        except asyncio.CancelledError:
            self.withdrawn += 1
            raise

    def of(self, type: str) -> list[dict[str, Any]]:
        return [fields for each, fields in self.events if each == type]

    @property
    def messages(self) -> list[str]:
        return [event["text"] for event in self.of("assistant_message")]

    @property
    def output(self) -> str:
        return "".join(event["text"] for event in self.of("command_output"))

    @property
    def calls(self) -> list[tuple[str, str]]:
        return [(event["tool"], event["status"]) for event in self.of("tool_call")]


class Rig:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.backends: list[Backend] = []

    def build(
        self,
        profile: dict[str, Any],
        *,
        after: Backend | None = None,
        secrets: dict[str, str] | None = None,
        **policy: Any,
    ) -> Backend:
        """Each has folders of its own. With `after` it gets a copy of that one's state, as the next runner would."""
        workspace, state, scratch = (
            self._folder / str(len(self.backends)) / name for name in ("w", "state", "scratch")
        )
        for folder in (workspace, state, scratch):
            folder.mkdir(parents=True)
        if after:
            shutil.copytree(after.setup.state, state, dirs_exist_ok=True)
        host = RecordingHost()
        setup = Setup(Profile(**profile), ExecutionPolicy(**policy), host, workspace, state, scratch, secrets or {})
        self.backends.append(backend_for(setup))
        return self.backends[-1]

    async def start(self, profile: dict[str, Any], **options: Any) -> tuple[Backend, RecordingHost]:
        backend = self.build(profile, **options)
        await backend.start()
        return backend, backend.setup.host


async def eventually(condition: Callable[[], Any]) -> Any:
    async with asyncio.timeout(30):
        while not (value := condition()):
            await asyncio.sleep(0.02)
    return value


def working_in(folder: Path) -> list[psutil.Process]:
    """Found by their working folder, which holds for orphans too."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if Path(process.cwd()).is_relative_to(folder):
                found.append(process)
    return found


def program_of(backend: Backend) -> psutil.Process:
    (reaper,) = set(psutil.Process().children()) & set(working_in(backend.setup.workspace))
    return min(reaper.children(), key=psutil.Process.create_time)  # it also adopts orphans, and pids wrap around


async def stubborn_turn(backend: Backend, text: str = "go") -> asyncio.Task:
    """A turn that is in the middle of `STUBBORN`."""
    turn = asyncio.create_task(backend.turn(text))
    await eventually((backend.setup.workspace / "ready").exists)
    return turn
