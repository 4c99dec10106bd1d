"""Opening a zip file, which xlsx and ods files are too."""

import io
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from activities.builtin.data.formats import bounds
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values.limits import MIB

# `RuntimeError` is for a password and an unknown compression, and `OSError` for bad bzip2 data and bad offsets.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, UnicodeError, RuntimeError, OSError)


class _LongDirectory(Exception):
    pass


class _File(io.BufferedReader):
    """`zipfile` reads the list of entries in one go, and makes an object of each before they can be counted."""

    is_listed = False

    def read(self, size: int | None = -1) -> bytes:
        if not self.is_listed and size and size > bounds.ZIP_DIRECTORY_BYTES:
            raise _LongDirectory
        return super().read(size)


@contextmanager
def opened_zip(path: Path, name: str) -> Iterator[zipfile.ZipFile]:
    """Damage that shows only as an entry is read is reported too."""
    with _File(io.FileIO(path)) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                file.is_listed = True
                yield archive
        except _LongDirectory:
            raise LimitExceeded(f"{name} holds far more than the limit of {bounds.ZIP_FILES:,} files.") from None
        except _DAMAGE as error:
            raise damaged(name, error) from None


def refuse_bomb(archive: zipfile.ZipFile, name: str, most: int) -> None:
    """`zipfile` never gives more of an entry than its declared size."""
    if (size := sum(entry.file_size for entry in archive.infolist())) > most:
        raise LimitExceeded(f"{name} unpacks to {size / MIB:,.0f} MiB, which is over the limit of {most // MIB:,} MiB.")


def parts_of(name: str) -> list[str]:
    """An entry's folders and name, less whatever would lead out of the folder that it is unpacked in."""
    parts = re.split(r"[/\\]", re.sub(r"[\x00-\x1f]", "", name))
    return [kept for part in parts if (kept := re.sub(r"^([A-Za-z]:)+", "", part)).strip(". ")]


def damaged(name: str, reason: object) -> BadValue:
    said = str(reason).rstrip(".")
    return BadValue(f"{name} is damaged or cut short ({said}). Save or send it again.", code="invalid_file")


def locked(name: str) -> BadValue:
    return BadValue(f"{name} is protected by a password. Save a copy without one.", code="password_protected")
