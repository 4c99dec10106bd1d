"""Packs files. It runs in a pool's child."""

import shutil
import stat
import zipfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path, PurePosixPath

from activities.builtin.data.formats.zip_opening import parts_of


def pack(path: str, names: list[str]) -> None:
    """The files lie beside `path` as `0`, `1` and so on. They get no date, so every attempt gives the same bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for place, name in enumerate(distinct(names)):
            entry = zipfile.ZipInfo(name)
            entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, (stat.S_IFREG | 0o644) << 16
            with Path(path).with_name(str(place)).open("rb") as content, archive.open(entry, "w") as packed:
                shutil.copyfileobj(content, packed)


def distinct(names: list[str]) -> list[str]:
    taken: dict[str, str] = {}
    for name in names:
        free = next(each for each in _spellings(name) if each.casefold() not in taken)
        taken[free.casefold()] = free
    return list(taken.values())


def _spellings(name: str) -> Iterator[str]:
    place = PurePosixPath(*parts_of(name) or ["file"])
    yield str(place)
    yield from (str(place.with_name(f"{place.stem} ({number}){place.suffix}")) for number in count(2))
