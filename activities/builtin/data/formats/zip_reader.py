"""Unpacks a zip file. It runs in a pool's child, and an entry's name never becomes a path on disk."""

import shutil
import stat
import unicodedata
import zipfile
from collections import Counter
from pathlib import Path

from activities.builtin.data.formats import bounds
from activities.builtin.data.formats.zip_opening import locked, opened_zip, parts_of, refuse_bomb
from activities.builtin.data.formats.zip_writer import distinct
from stockpot.apart.child import log
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import preview
from stockpot.values.text import decode

_ENCRYPTED, _NAMED_IN_UTF8 = 0x1, 0x800
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_LITTER = {"__MACOSX", ".DS_Store", "Thumbs.db"}


def unpack(path: str, name: str, encoding: str | None) -> list[str]:
    """Writes the files beside it as `0`, `1` and so on, and gives their names."""
    with opened_zip(Path(path), name) as archive:
        files = [(entry, parts) for entry in archive.infolist() if (parts := _place_of(entry, name, encoding))]
        if len(files) > bounds.ZIP_FILES:
            raise LimitExceeded(f"{name} holds {len(files):,} files, over the limit of {bounds.ZIP_FILES:,}.")
        refuse_bomb(archive, name, bounds.ZIP_BYTES)
        for entry, parts in files:
            if entry.flag_bits & _ENCRYPTED:
                raise locked(name)
            if entry.compress_type not in _METHODS:
                method = zipfile.compressor_names.get(entry.compress_type, entry.compress_type)  # type: ignore[attr-defined]
                message = f"{name} has {preview(parts[-1])} packed by the method {method}. Pack it with deflate."
                raise BadValue(message, code="invalid_file")
        for place, (entry, _) in enumerate(files):
            with archive.open(entry) as packed, Path(path).with_name(str(place)).open("wb") as copy:
                shutil.copyfileobj(packed, copy)
    counts = Counter(parts[-1] for _, parts in files)
    return distinct([parts[-1] if counts[parts[-1]] == 1 else "_".join(parts) for _, parts in files])


def _place_of(entry: zipfile.ZipInfo, name: str, encoding: str | None) -> list[str]:
    """Its folders and its name, or nothing if it is no file to keep."""
    written = _name_of(entry, name, encoding)
    parts = parts_of(unicodedata.normalize("NFC", written))
    if written.endswith(("/", "\\")) or _LITTER.intersection(parts):
        return []
    if stat.S_ISLNK(entry.external_attr >> 16):
        log(f"{name}: {preview(written)} is a link, and is left out.")
        return []
    return parts or ["file"]


def _name_of(entry: zipfile.ZipInfo, name: str, encoding: str | None) -> str:
    if entry.flag_bits & _NAMED_IN_UTF8:
        return entry.filename
    written = entry.orig_filename.encode("cp437")
    try:
        return written.decode()  # as macOS and Linux write it, without saying so
    except UnicodeDecodeError:
        if encoding:
            return decode(written, encoding)
    log(f"{name}: the name {preview(entry.filename)} is read as cp437. If that is wrong, set `encoding`.")
    return entry.filename
