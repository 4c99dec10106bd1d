"""Keeps the gateway's recipes in step with the files in a folder."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from cli import files, terminal
from cli.commands.recipes import push_file
from stockpot.client import Client
from stockpot.errors import StockpotError
from stockpot.loading.recipe_files import recipes_in


class Reloader:
    def __init__(self, client: Client, folder: Path, *, but: Iterable[Path] = ()) -> None:
        self._client, self._folder = client, folder
        self._others = {file.resolve() for file in but}
        self._seen: dict[Path, tuple[int, int]] = {}

    def push_changes(self) -> None:
        """A file that has a mistake, or that is deleted, leaves the last good version in place."""
        with suppress(OSError):  # an editor may save by replacing the file, which is then there at the next look
            for file in (each for each in recipes_in(self._folder) if each.resolve() not in self._others):
                facts = file.stat()
                if self._seen.get(file) != (facts.st_mtime_ns, facts.st_size):
                    self._seen[file] = (facts.st_mtime_ns, facts.st_size)
                    self._push(file)

    def _push(self, file: Path) -> None:
        try:
            terminal.say(push_file(self._client, file))
        except StockpotError as error:
            files.show_error(error)
