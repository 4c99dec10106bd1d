"""The one file that holds a thread, on its way between CODEX_HOME and the state that the next runner gets."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path

_NAME = re.compile(r"rollout-(\d{4})-(\d\d)-(\d\d)T[\d-]{8}-(?P<thread>[0-9a-f-]{36}).*\.jsonl")


@dataclass(frozen=True)
class Rollout:
    thread_id: str
    file: Path

    def has_a_turn(self) -> bool:
        """Codex cannot resume a thread without one."""
        if not self.file.exists():
            return False
        with self.file.open("rb") as lines:
            return any(b'"turn_context"' in line and line.endswith(b"\n") for line in lines)

    def save(self, state: Path, message_id: str | None) -> bool:
        """Copy it under its own name, which has the thread's id, and tell whether it has the user's message."""
        if not self.has_a_turn():
            return False
        found = message_id is None
        state.mkdir(parents=True, exist_ok=True)
        draft = state / "rollout.draft"
        with self.file.open("rb") as lines, draft.open("wb") as copy:
            for line in lines:
                if not line.endswith(b"\n"):
                    break
                copy.write(line)
                found = found or f'"{message_id}"'.encode() in line
        draft.replace(state / self.file.name)
        return found


def restore(state: Path, home: Path) -> Rollout | None:
    for saved in sorted(state.glob("rollout-*.jsonl"), reverse=True):
        if name := _NAME.fullmatch(saved.name):
            file = home.joinpath("sessions", *name.group(1, 2, 3), saved.name)
            file.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(saved, file)
            return Rollout(name["thread"], file)
    return None
