"""The folder that an agent works in, and what it has changed there.

Changes are tracked in a git repository of the runner's own, outside the workspace. It works the same whether or not
the workspace is a repository, and nothing that the agent writes to `.git` can make the runner run a program.
"""

import asyncio
import base64
import os
import socket
from pathlib import Path
from urllib.parse import urlsplit

from runner.event_queue import TEXT_OF_AN_EVENT
from stockpot.agents.profiles import outside_roots
from stockpot.agents.wire import Assignment
from stockpot.egress_policy import Policy
from stockpot.errors import StockpotError
from stockpot.values.limits import MIB

_LONGEST_LISTING = 64 * MIB
_PATIENCE = 900


class WorkspaceFailed(StockpotError):
    pass


class Workspace:
    def __init__(self, assignment: Assignment, folder: Path) -> None:
        self._assignment, self._ref = assignment, assignment.spec.workspace_ref
        self._folder = folder
        self._base = ""
        self.path = Path(self._ref.path).resolve() if self._ref.path else folder / "workspace"
        self.outlives_runner = self._ref.kind == "path"
        self.commit: str | None = None

    async def create(self, commit: str | None) -> None:
        """`commit` is where an earlier runner started from, as the branch may have moved since."""
        if refusal := outside_roots(self._ref, self._assignment.workspace_roots):
            raise WorkspaceFailed(refusal)
        if not self.outlives_runner:
            self.path.mkdir()
        elif not self.path.is_dir():
            raise WorkspaceFailed(f"The workspace {self.path} is not a folder on the runner's machine.")
        if self._ref.url:
            await self._check_out(self._ref.url, commit)
        await self._git("init", "--quiet", "--bare", str(self._folder / "changes.git"))
        await self._tracker(
            "add", "--all", "--ignore-errors", *([] if self.outlives_runner else ["--force"]), check=False
        )
        self._base = (await self._tracker("write-tree")).decode().strip()

    async def _check_out(self, url: str, commit: str | None) -> None:
        config = await self._remote_config(url) if url.startswith("http") else {"protocol.file.allow": "always"}
        await self._git("init", "--quiet")
        await self._git("remote", "add", "--", "origin", url)
        await self._git(
            "fetch", "--quiet", "--no-tags", "--", "origin", commit or self._ref.ref or "HEAD", config=config
        )
        await self._git("checkout", "--quiet", "-B", "stockpot", "FETCH_HEAD")
        self.commit = (await self._git("rev-parse", "HEAD")).decode().strip()

    async def _remote_config(self, url: str) -> dict[str, str]:
        """Holds git to an address that the egress policy allows."""
        parts, policy = urlsplit(url), Policy.parse(self._assignment.egress_allow)
        host = parts.hostname or ""
        try:
            port = parts.port or (443 if parts.scheme == "https" else 80)
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except (OSError, ValueError) as error:
            raise WorkspaceFailed(f"The host of {url} cannot be found: {error}") from None
        addresses = [str(each[4][0]) for each in found]
        allowed = [f"[{each}]" if ":" in each else each for each in addresses if policy.allows(host, each)]
        if not allowed:
            raise WorkspaceFailed(policy.refusal(host, addresses[0]).message)
        config = {"http.curloptResolve": f"{host}:{port}:{','.join(allowed)}", "http.followRedirects": "false"}
        config[f"protocol.{parts.scheme}.allow"] = "always"
        if self._ref.secret:
            login = f"{parts.username or 'x-access-token'}:{self._assignment.secrets[self._ref.secret]}"
            config["http.extraHeader"] = f"Authorization: Basic {base64.b64encode(login.encode()).decode()}"
        return config

    async def diff(self) -> str:
        """All that has changed since the run began, cut off a little past what an event can hold."""
        await self._tracker("add", "--all", "--ignore-errors", check=False)
        return (await self._tracker("diff", "--cached", self._base, limit=5 * TEXT_OF_AN_EVENT)).decode(
            errors="replace"
        )

    async def changed(self) -> tuple[list[str], list[str]]:
        """As of the last `diff`: the paths that were written, and those that were deleted."""
        words = (await self._tracker("diff", "--cached", "--no-renames", "--name-status", "-z", self._base)).split(
            b"\0"
        )
        changes = [(kind, os.fsdecode(path)) for kind, path in zip(words[::2], words[1::2], strict=False)]
        return [path for kind, path in changes if kind != b"D"], [path for kind, path in changes if kind == b"D"]

    async def patch(self) -> bytes:
        return await self._tracker("diff", "--cached", self._base)

    async def rebase_before(self, patch: Path) -> bool:
        """Count the changes that an earlier runner left in this workspace as changes again, if they still fit."""
        try:
            await self._tracker("apply", "--cached", "--reverse", "--allow-empty", str(patch))
        except WorkspaceFailed:
            return False
        self._base = (await self._tracker("write-tree")).decode().strip()
        return True

    async def _tracker(self, *arguments: str, check: bool = True, limit: int = _LONGEST_LISTING) -> bytes:
        place = ("--git-dir", str(self._folder / "changes.git"), "--work-tree", str(self.path))
        return await self._git(*place, *arguments, check=check, limit=limit)

    async def _git(
        self, *arguments: str, config: dict[str, str] | None = None, check: bool = True, limit: int = _LONGEST_LISTING
    ) -> bytes:
        settings = {"protocol.allow": "never", "core.quotePath": "false", "gc.auto": "0", **(config or {})}
        environment = {name: os.environ[name] for name in ("PATH", "SSL_CERT_FILE") if name in os.environ}
        environment |= {"GIT_CONFIG_NOSYSTEM": "1", "GIT_TERMINAL_PROMPT": "0", "GIT_CONFIG_COUNT": str(len(settings))}
        for number, (key, value) in enumerate(settings.items()):
            environment |= {f"GIT_CONFIG_KEY_{number}": key, f"GIT_CONFIG_VALUE_{number}": value}
        output, errors = self._folder / "git.out", self._folder / "git.err"
        try:
            with output.open("wb") as out, errors.open("wb") as err:
                process = await asyncio.create_subprocess_exec(
                    "git",
                    *arguments,
                    cwd=self.path,
                    env=environment,
                    stdin=asyncio.subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                )
        except OSError as error:
            raise WorkspaceFailed(f"git cannot be run in the workspace: {error}") from None
        try:
            await asyncio.wait_for(process.wait(), _PATIENCE)
        except TimeoutError:
            raise WorkspaceFailed(f"git did not finish within {_PATIENCE} s.") from None
        finally:
            if process.returncode is None:
                process.kill()
        if process.returncode and check:
            raise WorkspaceFailed(f"git failed: {errors.read_text(errors='replace').strip()[-1_000:]}")
        with output.open("rb") as stream:
            return stream.read(limit)
