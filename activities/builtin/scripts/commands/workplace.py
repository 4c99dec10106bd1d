"""The folder that a command runs in: what is laid there before, and saved from there afterwards."""

import asyncio
import glob
from pathlib import Path, PurePosixPath

from stockpot import Context
from stockpot.apart.folders import keep, lay
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, as_text, is_file, limits, preview


def flaw_of_path(path: str) -> str | None:
    parts = PurePosixPath(path).parts
    if not parts or parts[0].startswith("/") or ".." in parts or "\0" in path:
        return f"{preview(path)} is not a path within the command's folder. Write it like `data/orders.csv`."
    return None


def by_name(files: Json) -> dict[str, Json]:
    if isinstance(files, dict) and not is_file(files):
        return files
    named: dict[str, Json] = {}
    for file in files if isinstance(files, list) else [files] * (files is not None):
        if not is_file(file):
            raise _bad(f"with.files has {preview(file)}, which is no file. For text, write `files: {{NAME: TEXT}}`.")
        if named.setdefault(file["name"], file) != file:
            raise _bad(f"with.files has two named {preview(file['name'])}. Name each: `files: {{a.csv: …, b.csv: …}}`.")
    return named


async def lay_out(files: dict[str, Json], folder: Path, ctx: Context) -> None:
    _check_count(len(files), "with.files has")
    for name, content in files.items():
        if flaw := flaw_of_path(name):
            raise _bad(f"with.files: {flaw}")
        try:
            (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
            if is_file(content):
                await lay(content, path, ctx)
            else:
                await asyncio.to_thread(path.write_bytes, as_text(content).encode())
            path.chmod(0o700)  # so that a script can be run by its name
        except OSError as error:
            raise _bad(f"with.files: {preview(name)} cannot be written: {error.strerror}.") from None


async def save(patterns: list[str], folder: Path, ctx: Context) -> list[Json]:
    found: dict[Path, None] = {}
    for pattern in patterns:
        if not (matches := await asyncio.to_thread(_matches, pattern, folder)):
            ctx.log(f"No file matches {preview(pattern)} in `outputs`.", "warning")
        found |= dict.fromkeys(matches)
    _check_count(len(found), "with.outputs matches")
    return [await keep(path, path.name, ctx) for path in found]


def _matches(pattern: str, folder: Path) -> list[Path]:
    """Not what a link leads to outside."""
    paths = (Path(folder, each) for each in glob.iglob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
    return sorted(path for path in paths if path.is_file() and path.resolve().is_relative_to(folder))


def _check_count(count: int, what: str) -> None:
    if count > limits.SHELL_FILES:
        raise LimitExceeded(f"{what} {count:,} files, which is over the limit of {limits.SHELL_FILES:,}. Zip them.")


def _bad(message: str) -> BadValue:
    return BadValue(message, code="invalid_settings")
