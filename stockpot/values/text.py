"""The one place where bytes from a file or a response become text."""

import codecs
import re

from stockpot.errors import BadValue

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A declaration that can be read as ASCII is wrong if it says UTF-16, as .NET's often does.
_XML_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]{0,100}?encoding\s*=\s*["'](?!(?i:utf-?(?:16|32)))([\w.-]{1,40})["']""")


def decode(content: bytes, declared: str | None = None) -> str:
    """Decode by the byte-order mark, else the declared encoding, else as UTF-8. A code page is never guessed."""
    encoding = _marked(content) or declared or _unmarked_utf16(content) or _declared_in_xml(content) or "utf-8"
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise BadValue(
            f"Line {line} has the byte 0x{content[error.start]:02X}, which is not {encoding.upper()} text. "
            "The content may be binary or in a Windows code page: save it as UTF-8.",
            code="bad_encoding",
        ) from None
    except (LookupError, ValueError):
        raise BadValue(f"The declared encoding `{encoding}` is unknown.", code="bad_encoding") from None


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(content: bytes) -> str | None:
    if 0 not in content[:4]:
        return None
    zeros = [byte == 0 for byte in content[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def _declared_in_xml(content: bytes) -> str | None:
    found = _XML_ENCODING.match(content)
    return found[1].decode() if found else None
