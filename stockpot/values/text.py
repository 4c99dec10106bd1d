"""The one place where bytes from a file or a response become text."""

import codecs
import encodings.aliases
import pkgutil
import re
from contextlib import suppress
from functools import cache

import webencodings  # type: ignore[import-untyped]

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
_PARAMETER = re.compile(r""";\s*([^\s;=]*)\s*(?:=\s*("[^"]*"?|[^;]*))?""")
_HTML_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.DOTALL)
_HTML_CHARSET = re.compile(rb"""<meta[\s/][^<>]{0,500}?charset\s*=\s*["']?\s*([\w.:-]{1,40})""", re.IGNORECASE)
_HTML_HEAD_BYTES = 2**16
# What browsers read under these names is closer to another of Python's codecs.
_WIDER = {"gbk": "gb18030", "iso-2022-jp": "iso2022_jp_ext"}
_PAIRS_FROM = {"euc_jp": "euc_jis_2004", "big5hkscs": "cp950"}
_NO_CHARSETS = {"aliases", "idna", "punycode", "unicode_escape", "raw_unicode_escape", "undefined"}


def charset_of(content_type: str) -> str | None:
    """The charset that a `Content-Type` names. One that nobody knows counts as none, as in a browser."""
    for name, value in _PARAMETER.findall(content_type[:1_000].lower()):
        if name == "charset" and is_charset(label := value.partition(",")[0].strip("\"' \t")):
            return str(label)
    return None


def declared_in_html(content: bytes) -> str | None:
    labels = (
        each.decode().lower() for each in _HTML_CHARSET.findall(_HTML_COMMENT.sub(b"", content[:_HTML_HEAD_BYTES]))
    )
    return next((label for label in labels if is_charset(label) and not label.startswith(("utf-16", "utf-32"))), None)


def is_charset(label: str) -> bool:
    return label.isascii() and (label in webencodings.LABELS or encodings.normalize_encoding(label) in _python_names())


@cache
def _python_names() -> set[str]:
    """Listed, since Python remembers every name that it is asked for, and a label can come from anyone."""
    modules = {module.name for module in pkgutil.iter_modules(encodings.__path__)} - _NO_CHARSETS
    charsets = {name for name in modules if not name.endswith("_codec")} - {"rot_13"}
    return charsets | {alias for alias, name in encodings.aliases.aliases.items() if name in charsets}


def decode(content: bytes, declared: str | None = None) -> str:
    """Decode by the byte-order mark, else the declared encoding, else as UTF-8. A code page is never guessed."""
    encoding = _marked(content) or declared or _unmarked_utf16(content) or _declared_in_xml(content) or "utf-8"
    try:
        return _decoded(content, encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise BadValue(
            f"Line {line} has the byte 0x{content[error.start]:02X}, which is not {encoding.upper()} text. "
            "The content may be binary or in a Windows code page: save it as UTF-8.",
            code="bad_encoding",
        ) from None
    except (LookupError, ValueError):
        raise BadValue(f"The declared encoding `{encoding}` is unknown.", code="bad_encoding") from None


def _decoded(content: bytes, label: str) -> str:
    """Browsers read most labels as a wider code page: `iso-8859-1` as Windows-1252, say, which has the euro sign."""
    known = None if label == "utf-8" else webencodings.lookup(label)
    if known is None or known.name == "replacement":  # which browsers refuse only for fear of scripts in a page
        return content.decode(label)
    codec = codecs.lookup(_WIDER[known.name]) if known.name in _WIDER else known.codec_info
    try:
        return codec.decode(content, "stockpot.gaps")[0]
    except UnicodeDecodeError:
        with suppress(LookupError, UnicodeDecodeError):
            return content.decode(label)
        raise


def _fill_gap(error: UnicodeError) -> tuple[str, int]:
    """What browsers have in a code page and Python lacks."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start]
    if error.encoding == "charmap" and 0x80 <= byte <= 0x9F:
        return chr(byte), error.start + 1
    if error.encoding == "gb18030" and byte == 0x80:
        return "€", error.start + 1
    if error.encoding in _PAIRS_FROM:
        with suppress(UnicodeDecodeError):
            return error.object[error.start : error.start + 2].decode(_PAIRS_FROM[error.encoding]), error.start + 2
    raise error


codecs.register_error("stockpot.gaps", _fill_gap)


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
