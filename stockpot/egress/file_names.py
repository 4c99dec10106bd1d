"""The name under which a browser would save a reply."""

import re
from contextlib import suppress
from email.errors import HeaderParseError
from email.header import decode_header
from email.message import Message
from urllib.parse import unquote_to_bytes

from stockpot.egress.messages import Reply
from stockpot.errors import BadValue
from stockpot.values.text import decode, is_charset

_LONGEST_HEADER = 4_000


def file_name(reply: Reply) -> str:
    in_url = unquote_to_bytes(reply.request.target.path.partition("?")[0].rpartition("/")[2])
    names = [*_offered((reply.raw(b"content-disposition") or b"")[:_LONGEST_HEADER]), _text(in_url)]
    return next((last for name in names if (last := re.split(r"[/\\]", name)[-1]).strip(" .")), "download")


def _offered(header: bytes) -> list[str]:
    """`filename*` comes first, wherever it stands."""
    message = Message()
    message["content-disposition"] = _text(header)
    try:
        parameters = message.get_params([], "content-disposition")
    except (TypeError, ValueError):  # numbered parts that do not fit together
        return []
    values: list[str | tuple[str | None, str | None, str]] = [value for key, value in parameters if key == "filename"]
    labelled = [_labelled(each[2], each[0]) for each in values if isinstance(each, tuple)]
    return labelled + [_plain(each) for each in values if isinstance(each, str)]


def _labelled(value: str, label: str | None) -> str:
    try:
        return _text(value.encode("latin-1"), label)
    except UnicodeEncodeError:  # it was not percent-encoded
        return value


def _plain(value: str) -> str:
    if value.startswith("=?") and value.isascii():  # as in a mail
        with suppress(HeaderParseError):
            return "".join(
                part if isinstance(part, str) else _text(part, label) for part, label in decode_header(value)
            )
    with suppress(UnicodeDecodeError):
        return unquote_to_bytes(value).decode()
    return value


def _text(content: bytes, label: str | None = None) -> str:
    with suppress(BadValue):
        return decode(content, label if label and is_charset(label.lower()) else "utf-8")
    return content.decode("cp1252", errors="replace")
