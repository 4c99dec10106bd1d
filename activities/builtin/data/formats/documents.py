"""Binary files on their way between the store and the process that reads or writes them."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from activities.builtin.data.formats import bounds
from activities.builtin.data.formats.detection import SHEETS
from activities.builtin.data.formats.jobs import run_apart
from stockpot import Context
from stockpot.apart.folders import keep, lay, scratch_folder
from stockpot.errors import BadValue, LimitExceeded
from stockpot.secrets.custody import seal_early
from stockpot.secrets.sealing import masked
from stockpot.values import Json, as_text, is_file, limits, preview

_TYPES = {"xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", "zip": "application/zip"}
_FOR_A_SHEET = "Delete any stray cell far from the table, or use CSV."


async def read_document(
    file: Json, named: str | None, approve: Callable[[str], None], options: dict[str, Json], ctx: Context
) -> tuple[str, Json]:
    """Its kind and its content. `approve` may refuse the kind before the work begins."""
    async with scratch_folder() as folder:
        name, path = as_text(file["name"]), folder / "file"
        await lay(file, path, ctx, *_limit_for(named))
        given = {"path": str(path), "name": name}
        kind = await run_apart("formats.file_kinds:checked_kind", given | {"named": named}, name, ctx)
        approve(kind)
        if kind in SHEETS:
            given |= {key: options[key] for key in ("sheet", "skip_rows", "on_bad_row")}
            return kind, await run_apart("formats.sheet_reader:read_and_log", given, name, ctx, fix=_FOR_A_SHEET)
        if kind == "pdf":
            pages = await run_apart("formats.pdf_reader:read_pages", given, name, ctx)
            return kind, {"text": "\n\n".join(filter(None, pages)), "pages": pages}
        names = await run_apart("formats.zip_reader:unpack", given | {"encoding": options["encoding"]}, name, ctx)
        return kind, [await keep(folder / str(place), each, ctx) for place, each in enumerate(names)]


def _limit_for(kind: str | None) -> tuple[int, str]:
    if kind in SHEETS:
        return bounds.SHEET_BYTES, "a spreadsheet"
    return (bounds.PDF_BYTES, "a PDF") if kind == "pdf" else (bounds.ZIP_BYTES, "a file to convert")


async def write_xlsx(value: Json, sheet: str | None, filename: str | None, ctx: Context) -> Json:
    async with scratch_folder() as folder:
        arguments = {"path": str(folder / "packed"), "value": _hidden(value), "sheet": _hidden(sheet)}
        await run_apart("formats.sheet_writer:write_sheet", arguments, "The table", ctx)
        return await _keep_packed(folder / "packed", filename, "xlsx", ctx)


async def write_zip(value: Json, filename: str | None, ctx: Context) -> Json:
    items = value if isinstance(value, list) else [value]
    if len(items) > bounds.ZIP_FILES:
        raise LimitExceeded(f"{len(items):,} files are over the limit of {bounds.ZIP_FILES:,} for a zip file.")
    entries = [_entry(item, place) for place, item in enumerate(items, 1)]
    async with scratch_folder() as folder:
        size = 0
        for place, (_, content) in enumerate(entries):
            pieces = await ctx.files.stream(content) if is_file(content) else as_text(_hidden(content))
            with (folder / str(place)).open("wb") as copy:
                async for chunk in ctx._scrubber.file(pieces):
                    if (size := size + await asyncio.to_thread(copy.write, chunk)) > bounds.ZIP_BYTES:
                        most = bounds.ZIP_BYTES // limits.MIB
                        raise LimitExceeded(f"The files together are over the limit of {most} MiB for a zip file.")
        arguments = {"path": str(folder / "packed"), "names": _hidden([name for name, _ in entries])}
        await run_apart("formats.zip_writer:pack", arguments, "The zip file", ctx)
        return await _keep_packed(folder / "packed", filename, "zip", ctx)


def _entry(item: Json, place: int) -> tuple[str, Json]:
    if is_file(item):
        return as_text(item["name"]), item
    if isinstance(item, dict) and item.keys() == {"name", "content"}:
        return as_text(item["name"]), item["content"]
    raise BadValue(
        f"`to: zip` packs files, but item {place} is {preview(item)}. Give a file, or `{{name: …, content: …}}`.",
        code="invalid_settings",
    )


def _hidden(value: Json) -> Json:
    """Once it is compressed, neither a secret nor a reference to one can be found."""
    return masked(seal_early(value))


async def _keep_packed(path: Path, filename: str | None, kind: str, ctx: Context) -> Json:
    name = filename or "result"
    name = name if name.lower().endswith(f".{kind}") else f"{name}.{kind}"
    return await keep(path, name, ctx, _TYPES[kind], is_packed=True)
