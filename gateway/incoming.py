"""Reads what an outside service sends. Its labels are followed, except where the content plainly belies them."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, suppress
from typing import TypeVar

from fastapi import HTTPException, Request

from gateway.bodies import read_body
from gateway.charsets import as_declared, is_plain_utf8
from gateway.multipart import Save, is_multipart, read_multipart
from gateway.urlencoded import fields_of
from stockpot.errors import BadValue, TooLarge
from stockpot.values import Json, limits, loads, preview, shape_of
from stockpot.values.compression import unpacked
from stockpot.values.labels import FORM, is_json, is_xml, media_type, opens_as_json
from stockpot.values.text import charset_of, decode
from stockpot.values.xml import read_xml

__all__ = ["by_size", "fields_of", "headers_of", "parse", "read_callback", "unpack"]

T = TypeVar("T")

_SMALL = 16 * 1024
_CREDENTIAL = re.compile("authorization|cookie|token|signature|key|secret")
_HARMLESS = re.compile(r"(?:^|-)(?:(?:event|idempotency|routing|partition|issue|project)-key|idempotency-token)$")


async def read_callback(request: Request, save: Save) -> Json:
    """What is JSON is read as JSON whatever its label."""
    content = await unpack(await read_body(request), request.headers.get("content-encoding", ""))
    label = request.headers.get("content-type", "")
    kind = media_type(label)
    if not kind or kind.startswith("text/"):
        return await by_size(len(content), lambda: _loosely(_text(content, charset_of(label)), kind))
    return await parse(content, label, save)


def headers_of(request: Request) -> dict[str, str]:
    """In lower case, less those that look like credentials."""
    return {
        name: value for name, value in request.headers.items() if not _CREDENTIAL.search(name) or _HARMLESS.search(name)
    }


async def by_size(size: int, work: Callable[[], T]) -> T:
    """Work on a small body takes less than going to a thread, and on a large one would hold up other requests."""
    return work() if size <= _SMALL else await asyncio.to_thread(work)


async def unpack(sent: bytes, content_encoding: str) -> bytes:
    if not content_encoding:
        return sent
    content = bytearray()
    try:
        async with aclosing(unpacked(_whole(sent), content_encoding)) as chunks:
            async for chunk in chunks:
                if len(content) + len(chunk) > limits.VALUE_BYTES:
                    limit = limits.VALUE_BYTES // limits.MIB
                    raise TooLarge(f"Once unpacked, the request is over the limit of {limit} MiB for a body.")
                content += chunk
    except BadValue as error:
        if is_plain_utf8(sent):  # a proxy has unpacked it, or the header names a charset
            return sent
        if error.code == "unknown_compression":
            raise _unsupported(error.message) from None
        raise
    return bytes(content)


async def parse(content: bytes, label: str, save: Save, reading: str | None = None) -> Json:
    """`reading` is `json`, `xml`, `form` or `text`, and takes the place of the label. An empty body gives `{}`."""
    if reading is None and is_multipart(label) and content.lstrip()[:1] not in (b"", b"{", b"["):
        return await read_multipart(_whole(content), label, save)
    return await by_size(len(content), lambda: _parsed(content, label, reading))


def _parsed(content: bytes, label: str, reading: str | None) -> Json:
    kind, charset = media_type(label), charset_of(label)
    is_form = reading == "form" or (reading is None and kind == FORM)
    try:
        text = _text(content, charset)
    except BadValue:
        if is_form:  # it may name its charset in a field
            return _form(content, charset)
        if reading is None and not _is_known(kind):
            raise _unreadable(kind) from None
        raise
    if not text or text.isspace():
        return {}
    if is_form and (reading or not opens_as_json(text)):  # curl calls whatever it is given a form
        return _form(text.encode(), charset)
    if reading == "text" or (reading is None and kind.startswith("text/")):
        return text
    if reading == "xml" or (reading is None and is_xml(kind) and not opens_as_json(text)):
        return _xml(text)
    try:
        return loads(text)
    except BadValue:
        if reading or _is_known(kind) or opens_as_json(text):
            raise
        raise _unreadable(kind) from None


def _loosely(text: str, kind: str) -> Json:
    if not text or text.isspace():
        return {}
    if opens_as_json(text):
        with suppress(BadValue):
            return loads(text)
    return _xml(text) if is_xml(kind) or (not kind and text.lstrip().startswith("<?xml")) else text


def _text(content: bytes, charset: str | None) -> str:
    return as_declared(content, charset) or decode(content)


def _form(content: bytes, charset: str | None) -> Json:
    fields = fields_of(content, charset)
    if fields.keys() == {"payload"} and isinstance(payload := fields["payload"], str):  # as GitHub and Slack send JSON
        try:
            return loads(payload)
        except BadValue:
            if opens_as_json(payload):
                raise
    return fields


def _xml(text: str) -> Json:
    document = read_xml(text, most_elements=limits.JSON_PARTS)
    shape_of(document, "The XML", limits.JSON_PARTS)
    return document


def _is_known(kind: str) -> bool:
    return kind in ("", FORM) or kind.startswith("text/") or is_json(kind) or is_xml(kind)


def _unreadable(kind: str) -> HTTPException:
    return _unsupported(
        f"A body of the type {preview(kind)} cannot be read. Send JSON, a form, XML or text, "
        "or a file as a part of multipart/form-data"
    )


def _unsupported(message: str) -> HTTPException:
    return HTTPException(415, message.removesuffix("."))


async def _whole(content: bytes) -> AsyncIterator[bytes]:
    yield content
