"""Senders often give UTF-8 another label, while text in another charset is hardly ever valid UTF-8."""

from contextlib import suppress

from stockpot.errors import BadValue
from stockpot.values.text import decode


def as_declared(content: bytes, charset: str | None) -> str | None:
    """None if there is no label to believe."""
    if charset and not is_plain_utf8(content):
        with suppress(BadValue):
            return decode(content, charset).encode(errors="replace").decode()  # UTF-7 can spell half a character
    return None


def is_plain_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return b"\x1b" not in content and b"\0" not in content  # the signs of ISO-2022 and UTF-16
