"""The headers of a mail that has come in, which may be written in any way at all."""

import re
from contextlib import suppress
from datetime import UTC
from email.errors import HeaderParseError
from email.header import decode_header
from email.message import Message
from email.policy import Compat32
from email.utils import getaddresses, parsedate_to_datetime

from activities.builtin.messages.mail.settings import MESSAGE_ID
from stockpot.errors import BadValue
from stockpot.values import Json
from stockpot.values.text import decode, is_charset
from stockpot.values.zones import with_offset

_WORD = r"=\?[^?\s]+\?[bBqQ]\?[^?]*\?="
_WORDS = re.compile(rf"{_WORD}(?:\s*{_WORD})*")
_LONGEST, _MOST = 32_000, 500


class Lenient(Compat32):
    """The newer policies raise on some broken headers, and lose the bytes of one that is not in ASCII."""

    def header_fetch_parse(self, name: str, value: str) -> str:
        raw = re.sub(r"[\r\n]+", "", value[:_LONGEST]).strip()
        return raw if raw.isascii() else text_from(raw.encode(errors="surrogateescape"), None)


def text_from(content: bytes, charset: str | None) -> str:
    """Nobody can be asked to send a mail again, so bytes that do not fit their charset do not stop it."""
    label = (charset or "").strip().lower().partition("*")[0]
    is_said = is_charset(label) and label not in ("us-ascii", "ascii")  # which programs write whatever the bytes are
    for each in [label] if is_said else ["utf-8", "windows-1252"]:
        with suppress(BadValue):
            return _storable(decode(content, each))
    with suppress(LookupError, ValueError):
        return _storable(content.decode(label, "replace"))
    return _storable(content.decode(errors="replace"))


def _storable(text: str) -> str:
    return text.replace("\0", "").encode(errors="replace").decode()


def readable(header: str) -> str:
    """With its encoded words decoded, on one line."""
    return re.sub(r"[\t\r\n]+", " ", _WORDS.sub(_decoded, header)).replace("\0", "").strip()


def _decoded(words: re.Match[str]) -> str:
    """Neighbours are read together, since some programs end a word in the middle of a character."""
    try:
        parts = decode_header(words[0])
    except (HeaderParseError, ValueError):
        return words[0]
    return "".join(part if isinstance(part, str) else text_from(part, charset) for part, charset in parts)


def iso_time(text: str) -> str | None:
    with suppress(ValueError, OverflowError, IndexError):
        moment = parsedate_to_datetime(with_offset(text) or "")
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).isoformat()
    return None


def fields_of(message: Message) -> dict[str, Json]:
    headers: dict[str, list[str]] = {}
    for name, value in message.items()[:_MOST]:
        headers.setdefault(name.lower(), []).append(readable(value))
    return {
        "messageId": next(iter(_ids(message, "message-id")), None),
        "date": iso_time(message.get("date", "")),
        "from": next(iter(_people(message, "from")), {"name": "", "address": ""}),
        "to": _people(message, "to"),
        "cc": _people(message, "cc"),
        "replyTo": _people(message, "reply-to") or _people(message, "from")[:1],
        "subject": readable(message.get("subject", "")),
        "inReplyTo": next(iter(_ids(message, "in-reply-to")), None),
        "references": _ids(message, "references"),
        "headers": {name: "\n".join(values) for name, values in headers.items()},
    }


def _ids(message: Message, name: str) -> list[str]:
    value = message.get(name, "")
    return MESSAGE_ID.findall(value if "<" in value else f"<{value}>")


def _people(message: Message, name: str) -> list[Json]:
    """Names are decoded only once the addresses are told apart, or a name could pass for an address."""
    people = []
    for value in message.get_all(name, [])[:_MOST]:
        with suppress(RecursionError):
            people += [
                {"name": readable(name), "address": address.replace("\0", "")}
                for name, address in getaddresses([value])
                if "@" in address
            ]
    return people[:_MOST]
