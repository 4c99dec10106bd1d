"""The files that one request brings."""

import logging
from collections.abc import AsyncIterable, AsyncIterator
from typing import Self

from fastapi import Request
from sqlalchemy import Connection
from starlette.requests import ClientDisconnect

from stockpot.errors import BadValue, Invalid, Problem, TooLarge, Unavailable
from stockpot.process.services import Services
from stockpot.store import files
from stockpot.store.saving import save_content
from stockpot.values import Json, dumps, limits
from stockpot.values.file_names import UNKNOWN_TYPE

log = logging.getLogger(__name__)

# What clients say of content that they have not looked at. The file's name then tells more.
_NO_TYPES = (UNKNOWN_TYPE, "application/x-www-form-urlencoded")


class Uploads:
    """Whatever has not been kept when the block ends is deleted.

    Each file has a row from the start. So the store settles whether a transaction that kept it did commit, and pruning
    finds what a killed gateway left.
    """

    def __init__(self, app: Services, tenant: str) -> None:
        self._app, self._tenant = app, tenant
        self.files: list[Json] = []

    async def save(self, name: str, content_type: str | None, chunks: AsyncIterable[bytes]) -> Json:
        file = await save_content(self._app.blobs, name, None if content_type in _NO_TYPES else content_type, chunks)
        await self._app.store.write(files.add, self._tenant, files.LOOSE, file)
        self.files.append(file.as_data())
        return file.as_data()

    def refuse_others(self, value: Json) -> None:
        """For what a stranger sent. A recipe that echoes it would hand out any file whose id it names."""
        own, pending = _ids(self.files), [value] if '"contentType"' in dumps(value) else []
        while pending:
            each = pending.pop()
            if files.is_stored_file(each) and each["id"] not in own:
                message = "It names a stored file, which takes a key or a secret. Send the file itself."
                raise Invalid([Problem("input", message)], code="invalid_input")
            pending += each.values() if isinstance(each, dict) else each if isinstance(each, list) else ()

    def keep(self, db: Connection, run_id: str, only: list[Json] | None = None) -> None:
        """For the transaction that makes or feeds the run."""
        files.adopt(db, _ids(self.files if only is None else only), run_id)

    def keep_loose(self) -> list[Json]:
        """For runs that are yet to be started."""
        kept, self.files = self.files, []
        return kept

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_error: object) -> None:
        try:
            for key in await self._app.store.write(files.remove_loose, _ids(self.files)) if self.files else ():
                await self._app.blobs.delete(key)
        except Unavailable as error:
            log.warning("The files of a request were not deleted: %s", error.message)


def _ids(references: list[Json]) -> list[str]:
    return [file["id"] for file in references]


async def stream_body(request: Request, limit: int, what: str) -> AsyncIterator[bytes]:
    """A body that declares a length over the limit is refused unread."""
    refusal = TooLarge(f"The request is over the limit of {limit // limits.MIB} MiB for {what}.")
    declared, size = request.headers.get("content-length", ""), 0
    if declared.isdecimal() and int(declared) > limit:
        raise refusal
    try:
        async for chunk in request.stream():
            if (size := size + len(chunk)) > limit:
                raise refusal
            yield chunk
    except ClientDisconnect:
        raise BadValue("The request was cut short.") from None
