"""Reads what a page posts. Anybody can, so the limits are far below the API's."""

import hashlib
from collections.abc import AsyncIterable, AsyncIterator
from urllib.parse import parse_qsl

from fastapi import Request

from gateway.multipart import MOST_PARTS, by_name, is_multipart, read_multipart
from gateway.uploads import Uploads, stream_body
from stockpot.errors import BadValue, TooLarge
from stockpot.store.sql import digest_of
from stockpot.values import Json, limits
from stockpot.values.labels import FORM

BODY_BYTES = 32 * limits.MIB
TEXT_BYTES = limits.MIB

_ANY_FIELDS = {"schema": {"type": "object", "additionalProperties": {"type": "string"}}}
OPENAPI_BODY = {"requestBody": {"content": {FORM: _ANY_FIELDS, "multipart/form-data": _ANY_FIELDS}}}


class Unreadable(BadValue):
    """It speaks only of what was posted, so a stranger may be shown it."""


class Post:
    def __init__(self, request: Request, uploads: Uploads) -> None:
        self._request, self._uploads = request, uploads
        self._contents: dict[str, str] = {}

    async def fields(self) -> dict[str, Json]:
        try:
            return await self._fields()
        except BadValue as error:
            raise Unreadable(error.message) from None

    async def _fields(self) -> dict[str, Json]:
        content_type = self._request.headers.get("content-type", FORM)
        if is_multipart(content_type):
            chunks = stream_body(self._request, BODY_BYTES, "a form with its files")
            return await read_multipart(chunks, content_type, self._save, text_bytes=TEXT_BYTES)
        if not content_type.lower().startswith(FORM):
            raise BadValue(f"Send the fields as {FORM} or as multipart/form-data.")
        content = b"".join([chunk async for chunk in stream_body(self._request, TEXT_BYTES, "the text of a form")])
        if content.count(b"&") >= MOST_PARTS:
            raise TooLarge(f"The request has more than the limit of {MOST_PARTS:,} fields.")
        try:
            return by_name(parse_qsl(content.decode(), keep_blank_values=True, errors="strict"))
        except UnicodeDecodeError:
            raise BadValue("The fields are not UTF-8 text.") from None

    def digest(self, typed: dict[str, list[Json]]) -> str:
        """The same whenever the same is sent, though its files get new ids."""

        def plain(sent: Json) -> Json:
            return sent if isinstance(sent, str) else [sent["name"], self._contents[sent["id"]]]

        return digest_of({name: [plain(each) for each in sent] for name, sent in typed.items()})

    async def _save(self, name: str, content_type: str | None, chunks: AsyncIterable[bytes]) -> Json:
        content = hashlib.sha256()

        async def hashed() -> AsyncIterator[bytes]:
            async for chunk in chunks:
                content.update(chunk)
                yield chunk

        file = await self._uploads.save(name, content_type, hashed())
        self._contents[file["id"]] = content.hexdigest()
        return file
