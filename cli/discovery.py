"""How commands find a gateway: by `STOCKPOT_URL`, or by the note that a running `stockpot dev` leaves."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cli import terminal
from stockpot.errors import BadValue, Unavailable
from stockpot.process.private_files import open_private
from stockpot.process.settings import Settings, load_settings

if TYPE_CHECKING:
    from stockpot.client import Client

_NOTE = "dev.json"


def user_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "stockpot"


@contextmanager
def announced(data: Path, url: str, api_key: str) -> Iterator[None]:
    """A note counts only while it is locked, so one left by a killed process misleads nobody."""
    with ExitStack() as stack:
        for file in (data / _NOTE, user_folder() / f"dev-{os.getpid()}.json"):
            with suppress(OSError):  # without a home folder, commands still find it from the data folder
                file.parent.mkdir(parents=True, exist_ok=True)
                note = stack.enter_context(open_private(file))
                stack.callback(file.unlink, missing_ok=True)
                json.dump({"url": url, "api_key": api_key, "data": str(data)}, note)
                note.flush()
                fcntl.flock(note, fcntl.LOCK_EX)
        yield


def _running(settings: Settings) -> Iterator[dict[str, str]]:
    """The one with this data folder first, then the user's others, unless a folder was asked for by name."""
    others = [] if "data" in settings.model_fields_set else sorted(user_folder().glob("dev-*.json"), reverse=True)
    for file in (settings.data / _NOTE, *others):
        with suppress(OSError), file.open() as note:
            try:
                fcntl.flock(note, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                yield json.load(note)


def settings_for_database(data: Path | None, *, may_be_new: bool) -> Settings:
    """For the commands that open the database themselves, and must not work on an empty one by mistake."""
    settings = load_settings(data=data)
    if settings.database_url or (settings.data / "stockpot.db").exists():
        return settings
    if dev := next(_running(settings), None):
        return load_settings(data=dev["data"])
    if not may_be_new:
        raise BadValue(f"There is no database in {settings.data}. Name its folder with --data.")
    terminal.tell(f"Making a new database in {settings.data.absolute()}.", "yellow")
    return settings


def _find_address(url: str | None, api_key: str | None) -> tuple[str, str | None] | None:
    settings = load_settings(url=url, api_key=api_key)
    url = settings.url and settings.url.rstrip("/")
    dev = next((note for note in _running(settings) if url in (None, note["url"])), {})
    if not (url := url or dev.get("url")):
        return None
    return url, settings.api_key.get_secret_value() if settings.api_key else dev.get("api_key")


def address(url: str | None = None, api_key: str | None = None) -> tuple[str, str | None]:
    """The gateway's URL, and the key for it."""
    if found := _find_address(url, api_key):
        return found
    raise Unavailable("No gateway is known. Start `stockpot dev`, or set STOCKPOT_URL and STOCKPOT_API_KEY.")


def find_gateway(url: str | None = None, api_key: str | None = None) -> "Client | None":
    found = _find_address(url, api_key)
    return _client(*found) if found else None


def gateway(url: str | None = None, api_key: str | None = None) -> "Client":
    return _client(*address(url, api_key))


def _client(url: str, api_key: str | None) -> "Client":
    from stockpot.client import Client

    return Client(url, api_key)
