"""Reads a multipart/form-data body as it arrives, so that no file is ever in memory."""

import re
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable
from urllib.parse import unquote

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from stockpot.errors import BadValue, TooLarge
from stockpot.values import Json, labels, limits
from stockpot.values.text import decode

MOST_PARTS = 1_000
_MOST_HEADERS, _HEADER_BYTES = 8, 4_096
_BYTES_A_STEP = 64 * 1024  # so that one chunk of tiny parts cannot hold the event loop
_EXTENDED_NAME = re.compile(r"(?i);\s*filename\*=utf-8'[\w-]*'([^;\s]+)")

Save = Callable[[str, str | None, AsyncIterable[bytes]], Awaitable[Json]]
"""Of a file's name, media type and content. It gives what stands for the file among the fields."""

_Headers = dict[str, str]


def is_multipart(content_type: str) -> bool:
    return labels.media_type(content_type) == "multipart/form-data"


async def read_multipart(
    chunks: AsyncIterable[bytes], content_type: str, save: Save, *, text_bytes: int = limits.VALUE_BYTES
) -> dict[str, Json]:
    """The fields by name: text, what `save` gave for a file, or a list of these for a name that is repeated."""
    options = _options(content_type)
    parts = _Parts(chunks, options.get("boundary", ""))
    charset, room = options.get("charset", "utf-8"), text_bytes
    fields: list[tuple[str, Json]] = []
    while (headers := await parts.next()) is not None:
        name, file_name = _names(headers.get("content-disposition", ""))
        media_type = headers.get("content-type")
        if file_name is not None:
            if file_name or await parts.has_content():  # a browser sends a file field that was left empty, too
                fields.append((name, await save(file_name, media_type, parts.content())))
            continue
        content = bytearray()
        async for chunk in parts.content():
            if (room := room - len(chunk)) < 0:
                raise TooLarge(f"The text of the request is over the limit of {text_bytes // limits.MIB} MiB.")
            content += chunk
        fields.append((name, _text(name, bytes(content), _options(media_type).get("charset", charset))))
    return by_name(fields)


def by_name(fields: Iterable[tuple[str, Json]]) -> dict[str, Json]:
    grouped: dict[str, list[Json]] = {}
    for name, value in fields:
        grouped.setdefault(name, []).append(value)
    return {name: values if len(values) > 1 else values[0] for name, values in grouped.items()}


def _options(header: str | None) -> dict[str, str]:
    options = parse_options_header(header)[1]
    return {name.decode("latin-1").lower(): value.decode("latin-1") for name, value in options.items()}


def _names(disposition: str) -> tuple[str, str | None]:
    """Of the field, and of the file if it is one."""
    options = _options(disposition)
    if "name" not in options:
        raise _malformed("a part has no Content-Disposition with a `name`")
    if extended := _EXTENDED_NAME.search(disposition):
        return _name(options["name"]), unquote(extended[1])
    return _name(options["name"]), _name(options["filename"]) if "filename" in options else None


def _name(sent: str) -> str:
    """Browsers and curl send UTF-8, with only these three characters escaped."""
    plain = re.sub("%(22|0D|0A)", lambda escape: unquote(escape[0]), sent)
    try:
        return plain.encode("latin-1").decode()
    except UnicodeDecodeError:
        return plain


def _text(name: str, content: bytes, charset: str) -> str:
    try:
        return decode(content, charset).encode(errors="replace").decode()  # UTF-7 can spell half a character
    except BadValue as error:
        raise BadValue(f"The field `{name}` cannot be read. {error.message}", code=error.code) from None


def _malformed(reason: object) -> BadValue:
    return BadValue(f"This is not multipart/form-data: {reason}.", code="invalid_multipart")


class _Parts:
    """Turns the parser's callbacks around, so that whoever stores a part sets the pace of reading."""

    def __init__(self, chunks: AsyncIterable[bytes], boundary: str) -> None:
        if not boundary:
            raise _malformed("its Content-Type has no `boundary`")
        self._chunks, self._unparsed = aiter(chunks), memoryview(b"")
        self._found: deque[_Headers | bytes | None] = deque()  # None is the end of the last part
        self._headers: _Headers = {}
        self._header = (bytearray(), bytearray())
        self._count = 0
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_header_field": lambda data, start, end: self._header[0].extend(data[start:end]),
                    "on_header_value": lambda data, start, end: self._header[1].extend(data[start:end]),
                    "on_header_end": self._end_header,
                    "on_headers_finished": self._begin_content,
                    "on_part_data": lambda data, start, end: self._found.append(bytes(data[start:end])),
                    "on_end": lambda: self._found.append(None),
                },
                max_header_count=_MOST_HEADERS,
                max_header_size=_HEADER_BYTES,
            )
        except FormParserError as error:
            raise _malformed(error) from None

    async def next(self) -> _Headers | None:
        """The headers of the next part. After the last one, the body has been read to its end."""
        async for _ in self.content():
            pass
        if isinstance(headers := self._found.popleft(), dict):
            return headers
        async for _ in self._chunks:
            pass
        return None

    async def has_content(self) -> bool:
        while not self._found:
            await self._parse_more()
        return isinstance(self._found[0], bytes)

    async def content(self) -> AsyncIterator[bytes]:
        while await self.has_content():
            if isinstance(chunk := self._found.popleft(), bytes):
                yield chunk

    async def _parse_more(self) -> None:
        if not self._unparsed:
            if (chunk := await anext(self._chunks, None)) is None:
                raise _malformed("it ends before its closing boundary")
            self._unparsed = memoryview(chunk)
        step, self._unparsed = self._unparsed[:_BYTES_A_STEP], self._unparsed[_BYTES_A_STEP:]
        try:
            self._parser.write(bytes(step))
        except FormParserError as error:
            raise _malformed(error) from None

    def _end_header(self) -> None:
        name, value = (each.decode("latin-1") for each in self._header)
        self._headers[name.lower()], self._header = value.strip(), (bytearray(), bytearray())

    def _begin_content(self) -> None:
        if (count := self._count + 1) > MOST_PARTS:
            raise TooLarge(f"The request has more than the limit of {MOST_PARTS:,} parts.")
        self._found.append(self._headers)
        self._count, self._headers = count, {}
