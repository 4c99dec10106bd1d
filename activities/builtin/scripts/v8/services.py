"""All that JavaScript can ask of Python."""

from base64 import b64decode, b64encode
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import unquote

import webencodings  # type: ignore[import-untyped]
from ada_url import URL

from stockpot.apart import child
from stockpot.values import Json, limits

_URL_PARTS = "href origin protocol username password host hostname port pathname search hash"


class Console:
    """The first lines go out at once, since the process may be killed. Of a flood, each `flush` sends the latest."""

    def __init__(self) -> None:
        self._held: deque[tuple[str, str]] = deque(maxlen=limits.LOG_LINES)
        self._sent = 0

    def begin(self) -> None:
        self._sent = 0

    def write(self, line: str, level: str) -> None:
        if self._sent < limits.LOG_LINES:
            child.log(line, level)
            self._sent += 1
        else:
            self._held.append((line, level))

    def flush(self) -> None:
        for _ in range(len(self._held)):
            child.log(*self._held.popleft())


def _parse_url(text: str, base: str | None) -> dict[str, str] | None:
    try:
        return _parts_of(URL(text, base))
    except ValueError:
        return None


def _change_url(href: str, part: str, value: str) -> dict[str, str]:
    url = URL(href)
    with suppress(ValueError):  # the standard ignores a value that does not fit
        setattr(url, part, value)
    return _parts_of(url)


def _parts_of(url: URL) -> dict[str, str]:
    return {part: getattr(url, part) for part in _URL_PARTS.split()}


def _name_encoding(label: str) -> str | None:
    encoding = webencodings.lookup(label)
    return str(encoding.name) if encoding else None


def _decode(content: str, name: str, is_fatal: bool, is_last: bool) -> tuple[str, str] | None:
    """The text, and the bytes of a character that is not yet whole. Bytes are in base64."""
    encoding = webencodings.lookup(name)
    assert encoding
    decoder = encoding.codec_info.incrementaldecoder("strict" if is_fatal else "replace")
    try:
        return decoder.decode(b64decode(content), is_last), b64encode(decoder.getstate()[0]).decode()
    except UnicodeDecodeError:
        return None


BY_NAME: dict[str, Callable[..., Json]] = {
    "parseUrl": _parse_url,
    "changeUrl": _change_url,
    "unquote": unquote,
    "nameEncoding": _name_encoding,
    "decode": _decode,
}
