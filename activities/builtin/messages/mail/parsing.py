"""Takes a mail apart, in a child process: anyone can send one that is made to be slow or large to read."""

import binascii
import mimetypes
import quopri
import re
from collections.abc import Iterator
from contextlib import suppress
from email.message import Message
from email.parser import BytesParser
from pathlib import Path

from activities.builtin.messages.mail.headers import Lenient, fields_of, readable, text_from
from stockpot.values import Json, clip, limits

TEXT_BYTES, MOST_FILES, HEAD_BYTES = limits.MIB, 200, 128 * 1024

_POLICY = Lenient(linesep="\r\n", max_line_length=None, mangle_from_=False)
_BODIES = {"text/plain": "text", "text/html": "html"}
_BEFORE_HEADERS = re.compile(rb"(?:\xef\xbb\xbf)?\s*")


def read(path: str, with_files: bool) -> Json:
    """Attachments are written beside the mail, and given as `{path, name, contentType}`."""
    try:
        return _read(path, with_files)
    except (OSError, MemoryError):  # a full disk is no fault of the mail's, which must not be given up for it
        raise
    except Exception as error:
        why = "its parts are nested too deeply" if isinstance(error, RecursionError) else clip(repr(error), 200)
        return read_head(path, f"It cannot be taken apart: {why}.")


def _read(path: str, with_files: bool) -> Json:
    content = Path(path).read_bytes()
    bodies: dict[str, list[str]] = {"text": [], "html": []}
    files: list[Json] = []
    problems = []
    for part in _leaves(_parsed(content)):
        kind, name = _kind_of(part), _name_of(part)
        if kind in _BODIES and not name and part.get_content_disposition() != "attachment":
            bodies[_BODIES[kind]].append(_text_of(part))
        elif with_files and len(files) == MOST_FILES:
            problems.append(f"It has more than {MOST_FILES} attachments, and the rest are left out.")
        elif with_files:
            (file := Path(f"{path}-{len(files)}")).write_bytes(_content_of(part))
            name = name or f"attachment-{len(files) + 1}{mimetypes.guess_extension(kind) or ''}"
            charset = _parameter(part, "charset")
            label = f"{kind}; charset={charset}" if charset and kind.startswith("text/") else kind
            files.append({"path": str(file), "name": name, "contentType": None if "octet-stream" in kind else label})
    texts = {}
    for key, pieces in bodies.items():
        whole = "\n".join(pieces).encode()
        texts[key] = whole[:TEXT_BYTES].decode(errors="ignore")
        if len(whole) > TEXT_BYTES:
            problems.append(f"Its {key} is cut at the limit of {TEXT_BYTES // limits.MIB} MiB.")
    return _head(content) | texts | {"attachments": files, "problem": " ".join(dict.fromkeys(problems)) or None}


def read_head(path: str, why: str) -> Json:
    with Path(path).open("rb") as file:
        head = _head(file.read(HEAD_BYTES))
    return head | {"text": "", "html": "", "attachments": [], "problem": f"{why} Only its headers are read."}


def _head(content: bytes) -> dict[str, Json]:
    return fields_of(_parsed(content[:HEAD_BYTES], headersonly=True))


def _parsed(content: bytes, headersonly: bool = False) -> Message:
    start = _BEFORE_HEADERS.match(content)
    return BytesParser(policy=_POLICY).parsebytes(content[start.end() if start else 0 :], headersonly)


def _leaves(part: Message) -> Iterator[Message]:
    """A forwarded mail is one, so that its text is not taken for that of the mail around it."""
    if part.get_content_maintype() == "multipart" and isinstance(inner := part.get_payload(), list):
        for each in inner:
            assert isinstance(each, Message)
            yield from _leaves(each)
    else:
        yield part


def _kind_of(part: Message) -> str:
    """A multipart whose boundary never comes is still something that a person can read."""
    return "text/plain" if part.get_content_maintype() == "multipart" else part.get_content_type()


def _name_of(part: Message) -> str:
    return readable(_parameter(part, "filename", "content-disposition") or _parameter(part, "name"))


def _parameter(part: Message, name: str, header: str = "content-type") -> str:
    value = part.get_param(name, "", header)
    if isinstance(value, tuple):
        return text_from(value[2].encode("latin-1", "replace"), value[0])
    return value


def _text_of(part: Message) -> str:
    text = re.sub(r"\r\n?", "\n", text_from(_content_of(part), _parameter(part, "charset")))
    if _parameter(part, "format").lower() != "flowed":
        return text
    space = "" if _parameter(part, "delsp").lower() == "yes" else " "
    return re.sub(r"(?<!\n--) \n(?=[^>\n])", space, re.sub("(?m)^ ", "", text))


def _content_of(part: Message) -> bytes:
    if isinstance(content := part.get_payload(decode=True), bytes):
        return content
    content, encoding = part.as_bytes().partition(b"\r\n\r\n")[2], part.get("content-transfer-encoding", "").lower()
    with suppress(binascii.Error):  # a forwarded mail may not be encoded, but some programs do it
        if encoding == "base64":
            return binascii.a2b_base64(content)
    return quopri.decodestring(content) if encoding == "quoted-printable" else content
