"""The JSON values of a reply, whether it is a stream of events or, though a stream was asked for, one document."""

from codecs import BOM_UTF8
from collections.abc import AsyncIterator

from stockpot.egress import web
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, limits, loads

STREAM_BYTES = 16 * limits.VALUE_BYTES  # each token comes wrapped in some 300 bytes
_FIELDS = (b"data:", b"event:", b"id:", b"retry:", b":")

DONE = object()
"""In place of an event: the reply is whole."""


class Unreadable(Exception):
    """Has the text that is not what a model server sends."""


async def events_of(reply: web.Reply) -> AsyncIterator[Json]:
    """Servers label their replies carelessly, so the content decides. An event that breaks off is left out."""
    rest, data, start, length = bytearray(), list[bytes](), b"", 0
    async for chunk in web.chunks(reply):
        rest += chunk
        length += len(chunk)
        if len(rest) + sum(map(len, data)) > limits.VALUE_BYTES or length > STREAM_BYTES:
            raise too_long(reply.request)
        if not start:
            rest = rest.removeprefix(BOM_UTF8).lstrip()
            start = bytes(rest[:200])
        if start[:1] in b"{[" or b"\n" not in chunk:
            continue
        *lines, rest = rest.split(b"\n")
        for line in lines:
            if line.startswith(b"data:"):
                data.append(bytes(line[5:].strip()))
            elif not line.strip() and data:
                if text := b"\n".join(data).strip():
                    yield _event(text)
                data.clear()
    if start[:1] in b"{[":
        whole = _event(bytes(rest))
        for each in whole if isinstance(whole, list) else [whole]:
            yield each
        yield DONE
    elif not any(field.startswith(start) or start.startswith(field) for field in _FIELDS):
        raise Unreadable(start.decode(errors="replace"))
    elif last := b"\n".join([*data, bytes(rest).removeprefix(b"data:")]).strip():
        try:
            yield _event(last)
        except Unreadable:
            return


def too_long(request: web.Request) -> LimitExceeded:
    most = limits.VALUE_BYTES // limits.MIB
    return LimitExceeded(f"The reply to {request} is over the limit of {most} MiB. Ask for less, as with `max_tokens`.")


def _event(text: bytes) -> Json:
    try:
        return DONE if text == b"[DONE]" else loads(text)
    except BadValue:
        raise Unreadable(text[:200].decode(errors="replace")) from None
