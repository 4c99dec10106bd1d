"""A backend's program, which starts in a clean environment."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from runner.backends.base import CannotStart, Setup
from stockpot.apart import program

_BASICS = ("PATH", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "SSL_CERT_FILE", "SSL_CERT_DIR")


def environment(setup: Setup, **folders: Path) -> dict[str, str]:
    """The runner's own environment holds its token and perhaps the operator's keys, so only the basics pass."""
    folders = {"HOME": setup.scratch / "home", "TMPDIR": setup.scratch / "tmp", **folders}
    for folder in folders.values():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return {
        # First, so that a secret with a name like PATH cannot undo what the operator and the adapter set.
        **setup.secrets,
        "PATH": os.defpath,
        "LANG": "C.UTF-8",
        **{name: os.environ[name] for name in _BASICS if name in os.environ},
        **{name: str(folder) for name, folder in folders.items()},
        **setup.profile.env,
    }


class Program(program.Program):
    @classmethod
    async def start(cls, command: Sequence[str], folder: Path, env: dict[str, str]) -> Self:
        try:
            return await super().start(command, folder, env)
        except program.NotStarted as error:
            reason = f"`{command[0]}` cannot be started: {error.message}"
            raise CannotStart(f"{reason}. Check the backend's `command`.") from None
