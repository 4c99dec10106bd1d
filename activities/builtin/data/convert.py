import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from activities.builtin.data.formats.csv_writer import write_csv
from activities.builtin.data.formats.detection import BINARY, SHEETS, Delimiter, Document, Format, is_feed, is_html
from activities.builtin.data.formats.documents import read_document, write_xlsx, write_zip
from activities.builtin.data.formats.doubts import warnings_for
from activities.builtin.data.formats.file_content import base64_of, text_unless_document
from activities.builtin.data.formats.html_writer import write_table
from activities.builtin.data.formats.jobs import run_apart
from activities.builtin.data.formats.jsonl import write_jsonl
from activities.builtin.data.formats.markdown import write_markdown
from activities.builtin.data.formats.pairings import mismatches
from activities.builtin.data.formats.text_reader import TextReader
from activities.builtin.data.formats.xml_writer import write_xml
from activities.builtin.data.formats.yaml_text import write_yaml
from stockpot import Context, Extra, component
from stockpot.components import component_of
from stockpot.errors import BadValue, ComponentError, StockpotError
from stockpot.secrets.custody import seal_early
from stockpot.values import Json, as_text, check_limits, is_file, preview

_WRITERS: dict[str, Callable[[Json], Json]] = {
    "json": lambda value: value,
    "jsonl": write_jsonl,
    "csv": partial(write_csv, delimiter=","),
    "tsv": partial(write_csv, delimiter="\t"),
    "yaml": write_yaml,
    "xml": write_xml,
    "markdown": write_markdown,
    "html": write_table,
}
_OF_ROWS = ("jsonl", "csv", "tsv", "markdown", "html", "xlsx")
_ENDINGS_OF_DATA = (".csv", ".tsv", ".json", ".jsonl", ".yaml", ".yml", ".xml", ".xls")
_DATA = Extra("data", when={"from": [*SHEETS, "pdf", "feed", "html"], "to": ["xlsx", "html"]})


@component(pure=True, check=mismatches, extras=[_DATA])
async def convert(
    to: Literal[Format, "markdown", "text", "base64", "html", "xlsx", "zip"],
    from_: Literal[Format, Document] | None = None,
    value: Json = ...,
    delimiter: Delimiter | None = None,
    skip_rows: Annotated[int, Field(ge=0)] = 0,
    encoding: str | None = None,
    lists: list[str] | None = None,
    sheet: str | int | None = None,
    on_bad_row: Literal["fail", "skip"] = "fail",
    filename: str | None = None,
    *,
    ctx: Context,
) -> Json:
    """Converts a value, text or a file to another format. `to: json` gives a value, `xlsx` (Excel) and `zip` a file."""
    for _, message in mismatches({"to": to, "from": from_, "sheet": sheet, "filename": filename}):
        raise _invalid(message)
    source = ctx.data if value is ... else value
    if to == "zip":
        return await write_zip(source, filename, ctx)
    if to == "base64":
        return await base64_of(_file(source, to), ctx)
    conversion = _Conversion(to, from_, delimiter, skip_rows, encoding, lists, sheet, on_bad_row, filename, ctx)
    return await (conversion.of_file(source) if is_file(source) else conversion.of_value(source))


@dataclass(frozen=True)
class _Conversion:
    to: str
    named: str | None
    delimiter: str | None
    skip_rows: int
    encoding: str | None
    lists: list[str] | None
    sheet: str | int | None
    on_bad_row: str
    filename: str | None
    ctx: Context

    async def of_file(self, file: Json) -> Json:
        name, text = as_text(file["name"]), None
        if self.named not in BINARY:
            is_page = self.named == "html" or (None if self.to == "markdown" and not self.named else False)
            text = await text_unless_document(file, self.encoding, self.ctx, is_page=is_page)
        if text is None:
            return await self._of_document(file)
        if self.to == "text" and self.named != "html":
            return text
        if self.named is None and not text.strip():
            raise BadValue(f"{name} is empty. If that means no rows, set `from: csv`.", code="unknown_format")
        return await self._of_text(text, name)

    async def of_value(self, source: Json) -> Json:
        if self.named in BINARY:
            raise _invalid(f"`from: {self.named}` reads a file, but {_in_place_of_a_file(source)}")
        is_page = isinstance(source, str) and (self.named == "html" or (not self.named and is_html(source)))
        if self.to == "text" and not is_page:
            _file(source, self.to)
        if isinstance(source, str):
            return await self._of_text(source.lstrip("\ufeff"), None)
        if self.named in ("feed", "html", "markdown"):
            raise _invalid(f"`from: {self.named}` reads text or a file, but the value is {preview(source)}.")
        return await self._written(source)

    async def _of_document(self, file: Json) -> Json:
        options = {key: getattr(self, key) for key in ("sheet", "skip_rows", "on_bad_row", "encoding")}
        kind, content = await read_document(file, self.named, partial(self._approve, file["name"]), options, self.ctx)
        if kind == "pdf" and self.to in ("text", "markdown"):
            return content["text"]
        if kind == "pdf" and self.to in _OF_ROWS:
            content = [{"page": number, "text": text} for number, text in enumerate(content["pages"], 1)]
        return await self._written(content)

    async def _of_text(self, text: str, name: str | None) -> Json:
        subject, ending = name or "The text", (name or "").lower()
        if self.sheet is not None and self.to != "xlsx":
            raise _invalid(f"{subject} is no spreadsheet, so it has no sheet {preview(self.sheet)}. Remove `sheet`.")
        is_open = not (self.named or self.delimiter or self.skip_rows or self.lists)
        looks_like_a_feed = is_open and is_feed(text)
        if looks_like_a_feed and self.to in ("html", "xlsx"):
            return await self._of_feed(text, subject)
        if self.named == "markdown" or (is_open and self.to == "html" and not ending.endswith(_ENDINGS_OF_DATA)):
            return await run_apart("formats.html_writer:render_markdown", {"text": seal_early(text)}, subject, self.ctx)
        if self.named == "html" or self.to == "text":
            return await self._of_page(text, subject)
        if self.named == "feed":
            return await self._of_feed(text, subject)
        if is_open and ending.endswith((".xls", ".xlsx")) and text.lstrip().startswith("<"):
            if is_html(text) and self.to == "markdown":
                return await self._of_page(text, subject)
            if is_html(text):
                message = f"{name} is an HTML page, whatever its name says. `extract` reads a page's tables."
                raise BadValue(message, code="unknown_format")
            self.ctx.log(f"{name} is XML, whatever its name says, and is read as that. Save it as xlsx.", "warning")
        try:
            parsed = await self._parsed(text)
        except BadValue:
            # Only now, since recipes count on a feed or a fragment that is well-formed being read as XML.
            if is_open and self.to == "markdown" and is_html(text):
                return await self._of_page(text, subject)
            if looks_like_a_feed:
                self.ctx.log(f"{subject} cannot be read as XML, so it is read as a feed. Set `from: feed`.", "warning")
                return await self._of_feed(text, subject)
            raise
        if looks_like_a_feed and self.to == "json":
            parsed = await self._with_feed(parsed, text, subject)
        elif looks_like_a_feed:
            self.ctx.log(f"{subject} is read as XML. For a feed's items, set `from: feed`.", "warning")
        return await self._written(parsed)

    async def _with_feed(self, xml: Json, text: str, subject: str) -> Json:
        """Both readings, so that a recipe which looks into the XML goes on working."""
        try:
            both = xml | await self._of_feed(text, subject)
            check_limits(both, subject)
        except StockpotError as error:
            self.ctx.log(f"It is read only as XML, and not as a feed too. {error.message}", "warning")
            return xml
        return both if both["title"] or both["items"] else xml  # any document may call its root `feed`

    async def _parsed(self, text: str) -> Json:
        with warnings_for(self.ctx) as warn:
            skip = (lambda problem: warn(f"{problem} It is skipped.")) if self.on_bad_row == "skip" else None
            reader = TextReader(self.named, self.delimiter, self.skip_rows, self.lists or (), self.to in _OF_ROWS, skip)
            return await asyncio.to_thread(reader.parse, text)

    async def _of_page(self, html: str, subject: str) -> Json:
        self._approve(subject, "html")
        function = "html_page:page_as_text" if self.to == "text" else "html_markdown:page_as_markdown"
        return await run_apart(f"formats.{function}", {"html": seal_early(html)}, subject, self.ctx)

    async def _of_feed(self, text: str, subject: str) -> Json:
        self._approve(subject, "feed")
        feed = await run_apart("formats.feed_reader:read_feed", {"text": text}, subject, self.ctx)
        return await self._written(feed["items"] if self.to in _OF_ROWS else feed)

    async def _written(self, value: Json) -> Json:
        if self.to == "xlsx":
            return await write_xlsx(value, self.sheet if isinstance(self.sheet, str) else None, self.filename, self.ctx)
        return await asyncio.to_thread(lambda: _WRITERS[self.to](seal_early(value)))

    def _approve(self, subject: str, kind: str) -> None:
        """What `validate` would have said, had the format been named."""
        for _, message in mismatches({"from": kind, "to": self.to, "sheet": self.sheet}):
            raise _invalid(f"{subject} is {kind}, and {message}")
        described = component_of(convert)
        for _, message in described.spec.missing_extras({"from": kind}) if described else ():
            raise ComponentError(f"{subject} is {kind}, and {message}", code="missing_extra")


def _file(source: Json, to: str) -> Json:
    if not is_file(source):
        more = " For HTML, set `from: html`." * (to == "text" and isinstance(source, str))
        raise _invalid(
            f"`to: {to}` gives the content of a file, but {preview(source)} is not one. "
            f"For a value, write `| string` or `| b64encode` in an expression.{more}"
        )
    return source


def _in_place_of_a_file(source: Json) -> str:
    if source is None:
        return "the file is missing: the value is null. Check that one was sent, and that `value` names it."
    if isinstance(source, list) and any(map(is_file, source)):
        return "the value is a list of them. Pick one, as in `{{ data[0] }}`, or use `foreach`."
    return f"the value is {preview(source)}. Pass an input of `type: file`, or fetch it with `response: file`."


def _invalid(message: str) -> BadValue:
    return BadValue(message, code="invalid_settings")
