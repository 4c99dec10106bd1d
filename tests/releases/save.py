"""Saves what this version stores, for every later one to open: `python -m tests.releases.save`."""

import asyncio
import base64
import json
import re
import shutil
import socket
import sqlite3
import sys
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from temporalio.client import Client

from tests.releases import stories
from tests.support.deployment import Deployment
from tests.support.service import Service

MASTER_KEY = "the-key-of-the-saved-releases"
_PAYLOAD = re.compile(r'(?<="data": ")[A-Za-z0-9+/=]+(?=")')


def anonymous(text, folder):
    """Without the paths and the name of the machine that made it."""
    places = {folder: "/data", sys.prefix: "/python", sys.base_prefix: "/python", Path.cwd(): "/source"}
    for place, instead in places.items():
        text = text.replace(f"{place}/", f"{instead}/")
    host = re.escape(socket.gethostname())
    return re.sub(rf'(?<=@){host}\b|(?<="){host}(?=\\?")', "host", text)


def _anonymous_history(text, folder):
    def payload(match):
        return base64.b64encode(anonymous(base64.b64decode(match[0]).decode(), folder).encode()).decode()

    return anonymous(_PAYLOAD.sub(payload, text), folder)


async def _histories(address):
    client = await Client.connect(address)
    return [history async for history in client.list_workflows().map_histories()]


def _save(stack, paths, target):
    folder = stack.folder
    (target / "histories").mkdir(parents=True)
    for number, history in enumerate(asyncio.run(_histories(stack.address))):
        file = target / "histories" / f"{history.workflow_id}.{number}.json"
        file.write_text(_anonymous_history(history.to_json(), folder))
    answers = {path: stack.api.json(path) for path in paths}
    (target / "answers.json").write_text(anonymous(json.dumps(answers, indent=1), folder))

    shutil.copytree(stack.data / "blobs", target / "data" / "blobs")
    with closing(sqlite3.connect(stack.data / "stockpot.db")) as live:
        script = anonymous("\n".join(live.iterdump()), folder)
    with closing(sqlite3.connect(target / "data" / "stockpot.db")) as copy:
        copy.executescript(script)
    backup = stack.cli("db", "backup", target / "backup.zip", STOCKPOT_DATA=str(target / "data"))
    assert backup.returncode == 0, backup.stderr


def main():
    archive = Path(__file__).with_name(f"{version('stockpot')}.zip")
    if archive.exists():
        raise SystemExit(f"{archive.name} is already saved. Raise the version first.")
    with tempfile.TemporaryDirectory() as name, closing(Service()) as service:
        folder = Path(name)
        (folder / "backends.yaml").write_text(stories.BACKENDS)
        stack = Deployment(folder, master_key=MASTER_KEY, history_events=40, backends=folder / "backends.yaml")
        stack.environment["TMPDIR"] = name
        with stack:
            _save(stack, stories.tell(stack.api, service), folder / "saved")
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder / "saved")


if __name__ == "__main__":
    main()
