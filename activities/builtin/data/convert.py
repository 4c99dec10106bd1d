import asyncio
from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from activities.builtin.data.formats.csv_reader import read_csv
from activities.builtin.data.formats.csv_writer import write_csv
from activities.builtin.data.formats.detection import Format, detect, refuse_prose, refuse_wrapping
from activities.builtin.data.formats.file_content import base64_of, refuse_binary, text_of
from activities.builtin.data.formats.json_text import read_json
from activities.builtin.data.formats.jsonl import read_jsonl, write_jsonl
from activities.builtin.data.formats.markdown import write_markdown
from activities.builtin.data.formats.xml_writer import write_xml
from activities.builtin.data.formats.yaml_text import read_yaml, write_yaml
from stockpot import Context, component
from stockpot.errors import BadValue
from stockpot.secrets.custody import seal_early
from stockpot.values import Json, is_file, preview
from stockpot.values.xml import read_xml, records_of

_WRITERS: dict[str, Callable[[Json], Json]] = {
    "json": lambda value: value,
    "jsonl": write_jsonl,
    "csv": partial(write_csv, delimiter=","),
    "tsv": partial(write_csv, delimiter="\t"),
    "yaml": write_yaml,
    "xml": write_xml,
    "markdown": write_markdown,
}
_OF_ROWS = ("jsonl", "csv", "tsv", "markdown")


@component(pure=True)
async def convert(
    to: Literal[Format, "markdown", "text", "base64"],
    from_: Format | None = None,
    value: Json = ...,
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None,
    skip_rows: Annotated[int, Field(ge=0)] = 0,
    encoding: str | None = None,
    lists: list[str] | None = None,
    *,
    ctx: Context,
) -> Json:
    """Converts a value, text or a file to another format. `to: json` gives a value, the others text."""
    source = ctx.data if value is ... else value
    if to in ("text", "base64"):
        if not is_file(source):
            raise BadValue(
                f"`to: {to}` gives the content of a file, but {preview(source)} is not one. "
                "For a value, write `| string` or `| b64encode` in an expression.",
                code="invalid_settings",
            )
        return await (text_of(source, encoding, ctx) if to == "text" else base64_of(source, ctx))
    if is_file(source):
        name, source = source["name"], await text_of(source, encoding, ctx)
        if from_ is None and not source.strip():
            raise BadValue(f"{name} is empty. If that means no rows, set `from: csv`.", code="unknown_format")

    def read(text: str, format: Format) -> Json:
        if format == "xml":
            document = read_xml(text, lists or ())
            return records_of(document) if to in _OF_ROWS else document
        if format in ("csv", "tsv"):
            return read_csv(text, delimiter or ("\t" if format == "tsv" else None), skip_rows)
        return {"json": read_json, "jsonl": read_jsonl, "yaml": read_yaml}[format](text)

    def parse(text: str) -> Json:
        refuse_binary(text)
        if from_ != "xml":
            refuse_wrapping(text)
        if format := from_ or ("csv" if delimiter or skip_rows else None):
            return read(text, format)
        format = detect(text)
        try:
            parsed = read(text, format)
        except BadValue as error:
            hint = f"It was read as {format.upper()}; if it is not, name its format in `from`."
            raise BadValue(f"{error.message} {hint}", code=error.code) from None
        refuse_prose(text, format, parsed)
        return parsed

    def work() -> Json:
        return _WRITERS[to](seal_early(parse(source.lstrip("\ufeff")) if isinstance(source, str) else source))

    return await asyncio.to_thread(work)
