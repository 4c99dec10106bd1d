"""A file's name and media type, made safe for a header and a disk."""

import mimetypes
import re

UNKNOWN_TYPE = "application/octet-stream"
_MEDIA_TYPE = re.compile(r"[\w.+-]+/[\w.+-]+(; ?[\w-]+=[\w.-]+)*", re.ASCII)


def safe_name(name: str) -> str:
    """No folders, no control characters."""
    plain = "".join(character for character in re.split(r"[/\\]", name)[-1] if character.isprintable())
    return plain.strip(" .")[-200:] or "file"


def media_type_of(name: str, given: str | None = None) -> str:
    return given if given and _MEDIA_TYPE.fullmatch(given) else mimetypes.guess_type(name)[0] or UNKNOWN_TYPE
