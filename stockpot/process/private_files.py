"""Files that only their owner may read."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TextIO


def open_private(file: Path) -> TextIO:
    return open(file, "w", encoding="utf-8", opener=lambda path, flags: os.open(path, flags, 0o600))


def read_or_create(file: Path, content: str) -> str:
    """The file's content. It is made once, even if several processes try at the same time."""
    if not file.exists():
        draft = file.with_name(f"{file.name}.{os.getpid()}")
        with open_private(draft) as stream:
            stream.write(content + "\n")
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(FileExistsError):
            os.link(draft, file)
        draft.unlink()
    return file.read_text(encoding="utf-8").strip()
