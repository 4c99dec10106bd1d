"""Holds a webhook's request until its run has an answer, and serves that where it can do the console no harm."""

import logging
import re
from urllib.parse import quote

from fastapi import Response
from fastapi.responses import StreamingResponse
from sqlalchemy import Connection

from gateway.problems import problem
from gateway.watcher import Watcher
from stockpot.engine.step import Reply
from stockpot.errors import NotFound
from stockpot.events import ENDED
from stockpot.process.services import Services
from stockpot.secrets.sealing import masked_bytes, masked_json, masked_text
from stockpot.store import files, runs
from stockpot.store.files import is_stored_file
from stockpot.store.sql import AnyRow
from stockpot.values import Json, dumps

log = logging.getLogger(__name__)

_GUARDS = {
    # With no `allow-same-origin`, a page is in an origin of its own, and cannot read the key that the console keeps.
    "content-security-policy": "sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads",
    "x-content-type-options": "nosniff",
}
_UNLESS_GIVEN = {"cache-control": "no-store", "referrer-policy": "no-referrer"}  # the address may hold `?token=`
_WITHOUT_BODY = (204, 205, 304)
_JSON = [("content-type", "application/json")]
_ASCII = "".join(map(chr, range(33, 127)))


async def reply_of(app: Services, watcher: Watcher, run: AnyRow, timeout: float) -> Response | None:
    """None if the time is up first."""
    await watcher.until_answered(run.id, timeout)
    status, reply = await app.store.read(_answer, run.id)
    if reply is None:
        return _failure() if status in ENDED else None
    try:
        return await _served(app, run.tenant, reply)
    except NotFound as error:
        log.warning("The reply of run %s cannot be sent: %s", run.id, error.message)
        return _failure()


def _answer(db: Connection, run_id: str) -> tuple[str, Reply | None]:
    run = runs.get(db, None, run_id)
    if run.has_replied:
        return run.status, Reply(**runs.value(db, run_id, "reply"))
    if run.status != "completed":
        return run.status, None
    output = runs.value(db, run_id, "output")
    return run.status, Reply(200, [], output) if is_stored_file(output) else Reply(200, _JSON, dumps(output))


def _failure() -> Response:
    return problem(500, "run_failed", "The request could not be carried out.")


async def _served(app: Services, tenant: str, reply: Reply) -> Response:
    if reply.status in _WITHOUT_BODY:
        response, usual = Response(status_code=reply.status), {}
    elif is_stored_file(reply.body):
        file = await app.store.read(files.get, tenant, str(reply.body["id"]))
        response = StreamingResponse(await app.blobs.open(files.blob_key(file.id)), reply.status)
        name = f"inline; filename*=UTF-8''{quote(file.name, safe='')}"
        usual = {"content-type": file.content_type, "content-length": str(file.size), "content-disposition": name}
    else:
        content, usual = _content(reply.body)
        response = Response(content, reply.status)
    given = {name for name, _ in reply.headers}
    own = [
        (name, _labelled(text) if name == "content-type" and not is_stored_file(reply.body) else text)
        for name, text in reply.headers
    ]
    lines = [*own, *(each for each in (usual | _UNLESS_GIVEN).items() if each[0] not in given)]
    response.raw_headers += [_encoded(name, masked_text(text)) for name, text in (*lines, *_GUARDS.items())]
    return response


def _content(body: Json) -> tuple[bytes, dict[str, str]]:
    if body is None:
        return b"", {}
    if isinstance(body, str):
        return masked_bytes(body.encode()), {"content-type": "text/plain; charset=utf-8"}
    return masked_json(dumps(body).encode()), dict(_JSON)


def _labelled(content_type: str) -> str:
    """Text goes out as UTF-8, whatever the recipe says, and a browser would not assume that."""
    bare = re.sub(r"(?i);\s*charset=[^;]*", "", content_type)
    return f"{bare}; charset=utf-8" if bare != content_type or bare.lower().startswith("text/") else bare


def _encoded(name: str, text: str) -> tuple[bytes, bytes]:
    if name == "location":
        text = quote(text, safe=_ASCII)
    elif name == "content-type" and "x-mixed-replace" in text.lower():  # some browsers free its parts of the sandbox
        text = "application/octet-stream"
    return name.encode(), text.encode()
