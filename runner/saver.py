"""Saves the thread and the workspace's changes with the manager, so that a runner with an empty disk can go on."""

import asyncio
import io
import json
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from runner.link import Link
from runner.workspace import Workspace, WorkspaceFailed
from stockpot.secrets.scrubbing import Scrubber
from stockpot.values import limits

if TYPE_CHECKING or sys.version_info >= (3, 11, 4):
    import tarfile
else:  # such as Debian 12's, whose own cannot keep what it extracts inside a folder
    from backports import tarfile

FORMAT = 1
_LARGEST_FILE = 200 * limits.MIB


class Saver:
    """The archive has `manifest.json`, the backend's folder as `state/`, and written files as `files/`."""

    def __init__(self, link: Link, workspace: Workspace, scrubber: Scrubber, folder: Path) -> None:
        self._link, self._workspace, self._scrubber = link, workspace, scrubber
        self._archive, self._unpacked = folder / "saved.tar.gz", folder / "saved"
        self.state = self._unpacked / "state"
        self.state.mkdir(parents=True)

    async def prepare(self, has_state: bool) -> None:
        if not has_state:
            await self._workspace.create(None)
            return
        await self._link.restore(self._archive)
        try:
            with tarfile.open(self._archive) as archive:
                await asyncio.to_thread(archive.extractall, self._unpacked, filter="tar")
                written = [name.removeprefix("files/") for name in archive.getnames() if name.startswith("files/")]
            manifest = json.loads((self._unpacked / "manifest.json").read_bytes())
            await self._workspace.create(manifest["commit"])
            if self._workspace.outlives_runner:
                await self._workspace.rebase_before(self._unpacked / "changes.patch")
            else:
                await asyncio.to_thread(self._lay_over, manifest["deleted"], written)
        except (tarfile.TarError, OSError) as error:
            raise WorkspaceFailed(f"The saved workspace cannot be restored: {error}") from None

    def _lay_over(self, deleted: list[str], written: list[str]) -> None:
        root = self._workspace.path.resolve()
        for name in (*deleted, *written):
            target = root / name
            if not target.parent.resolve().is_relative_to(root):
                raise WorkspaceFailed(f"The saved path {name!r} leads out of the workspace.")
            if target.is_dir() and not target.is_symlink():
                shutil.rmtree(target)
            elif target.parent.is_dir():
                target.unlink(missing_ok=True)
        for name in written:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (self._unpacked / "files" / name).rename(root / name)

    async def save(self, turn: str | None) -> None:
        workspace = self._workspace
        written, deleted = ([], []) if workspace.outlives_runner else await workspace.changed()
        made = {
            "manifest.json": json.dumps({"format": FORMAT, "commit": workspace.commit, "deleted": deleted}).encode()
        }
        if workspace.outlives_runner:
            made["changes.patch"] = await workspace.patch()
        files = {f"files/{name}": workspace.path / name for name in written}
        files |= {f"state/{file.relative_to(self.state)}": file for file in self.state.rglob("*")}
        await asyncio.to_thread(self._pack, made, files)
        if self._archive.stat().st_size > limits.FILE_BYTES:
            raise WorkspaceFailed(
                f"The changes are over the limit of {limits.FILE_BYTES // limits.MIB} MiB, and were not saved."
            )
        await self._link.save(self._archive, turn)

    def _pack(self, made: dict[str, bytes], files: dict[str, Path]) -> None:
        with tarfile.open(self._archive, "w:gz", compresslevel=1) as archive:
            for name, content in made.items():
                self._add(archive, tarfile.TarInfo(name), content)
            for name, file in files.items():
                try:
                    self._add_file(archive, name, file)
                except FileNotFoundError:
                    continue  # the agent is still at work, and the next save will show it as deleted

    def _add_file(self, archive: tarfile.TarFile, name: str, file: Path) -> None:
        entry = tarfile.TarInfo(self._scrubber.text(name))
        if file.is_symlink():
            entry.type, entry.linkname = tarfile.SYMTYPE, self._scrubber.text(str(file.readlink()))
            archive.addfile(entry)
        elif file.is_file():
            facts = file.stat()
            if facts.st_size > _LARGEST_FILE:
                raise WorkspaceFailed(
                    f"{name} is over the limit of {_LARGEST_FILE // limits.MIB} MiB for a saved file."
                )
            entry.mode = facts.st_mode & 0o777
            self._add(archive, entry, file.read_bytes())

    def _add(self, archive: tarfile.TarFile, entry: tarfile.TarInfo, content: bytes) -> None:
        content = self._scrubber.content(content)
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
