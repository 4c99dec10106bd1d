import asyncio
import re
from typing import Annotated, Literal

from pydantic import Field

from activities.formats.csv_reader import read_csv
from activities.formats.csv_writer import write_csv
from stockpot import Context, component, limits
from stockpot.errors import BadValue
from stockpot.text import decode
from stockpot.values import Json, is_file, loads, preview, too_large

Format = Literal["json", "csv", "tsv"]


@component
async def convert(
    to: Format,
    from_: Format | None = None,
    value: Json = ...,
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None,
    skip_rows: Annotated[int, Field(ge=0)] = 0,
    encoding: str | None = None,
    *,
    ctx: Context,
) -> Json:
    """Converts a value, text or a file to another format. `to: json` gives a value, the others text."""
    source = ctx.data if value is ... else value
    if is_file(source):
        if source["size"] > limits.VALUE_BYTES:
            raise too_large(f"The file {source['name']}")
        source = decode(await ctx.files.read(source), encoding)

    def work() -> Json:
        parsed = _read(source.lstrip("\ufeff"), from_, delimiter, skip_rows) if isinstance(source, str) else source
        return parsed if to == "json" else write_csv(parsed, "\t" if to == "tsv" else ",")

    return await asyncio.to_thread(work)


def _read(text: str, format: Format | None, delimiter: str | None, skip_rows: int) -> Json:
    if format in (None, "json"):
        try:
            return loads(text)
        except BadValue:
            if format == "json" or text.lstrip()[:1] in ("{", "["):
                raise
    rows = read_csv(text, delimiter or ("\t" if format == "tsv" else None), skip_rows)
    if format is None and delimiter is None and not _is_table(text, rows):
        raise BadValue(
            f"{preview(text)} is neither JSON nor a table. Name its format in `from`.", code="unknown_format"
        )
    return rows


def _is_table(text: str, rows: list[dict[str, str]]) -> bool:
    """Any text at all reads as CSV with one column or no rows, so those need a header that looks like one."""
    if not text.strip() or (rows and len(rows[0]) > 1):
        return True
    name = r'"?[\w.-]+"?'
    return bool(re.fullmatch(name if rows else rf"{name}([,;\t|]{name})+", text.strip().splitlines()[0]))
