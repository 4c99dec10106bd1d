import os
import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from activities.builtin.data.formats.detection import Delimiter
from activities.builtin.data.queries.checking import gives_rows, mistakes_in
from activities.builtin.data.queries.wording import Dialect
from stockpot import Connection, Context, component
from stockpot.apart.folders import keep, lay, scratch_folder
from stockpot.apart.pool import Job, Pool
from stockpot.components import described
from stockpot.connections.definitions import Database
from stockpot.errors import BadValue
from stockpot.language.bound import BoundText, Parts, as_parts
from stockpot.language.catalogue import Binds, Flaw
from stockpot.secrets.sealing import REFERENCE_IN_RE2, letters_in
from stockpot.values import Json, as_text, is_file, limits, preview
from stockpot.values.durations import DAY
from stockpot.values.text import charset_of
from stockpot.values.validation import explain, keys_of

_JOBS = "activities.builtin.data.queries"
_TYPES = {"csv": "text/csv", "jsonl": "application/jsonl", "parquet": "application/vnd.apache.parquet"}
_SECONDS = 7 * DAY  # the node's `timeout` ends it
_on_tables = Pool("sql-tables", 2)
_on_databases = Pool("sql-database", 16, grace=3)


class _FileTable(BaseModel):
    model_config = ConfigDict(extra="forbid")

    file: Json
    sheet: str | int | None = None
    skip_rows: Annotated[int, Field(ge=0)] = 0
    delimiter: Delimiter | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] = "."


def _check(settings: dict[str, Json]) -> Iterator[Flaw]:
    yield from _conflicts(settings)
    dialects: list[Dialect] = ["postgresql", "mysql"] if settings.get("connection") else ["duckdb"]
    if query := settings["query"]:
        yield from (("query", each) for each in mistakes_in(as_parts(query), *dialects))
    for name, table in tables.items() if isinstance(tables := settings.get("tables"), dict) else ():
        if isinstance(table, dict):
            usual = {key: field.default for key, field in _FileTable.model_fields.items()} | {"file": None}
            table = {key: usual.get(key) if each is ... else each for key, each in table.items()}
        try:
            if table is not ... and not isinstance(table, list):
                _options(name, table)
        except BadValue as error:
            yield "tables", error.message.removeprefix("with.tables.")


def _conflicts(settings: dict[str, Json]) -> Iterator[Flaw]:
    if settings.get("connection") is not None and settings.get("tables") is not None:
        yield "tables", "A query runs on `tables` or on a `connection`. To join the two, use a `sql` node for each."
    if settings.get("filename") is not None and settings.get("to") is None:
        yield "filename", "`filename` names the file of `to`. Add `to: csv`, `jsonl` or `parquet`."


@described(pure_without=["connection"])
@component(data=False, check=_check, extras=["data"])
async def sql(
    query: Annotated[BoundText, Binds(each="each")],
    tables: dict[str, Json] | None = None,
    connection: Connection | None = None,
    each: list[Json] | None = None,
    to: Literal["csv", "jsonl", "parquet"] | None = None,
    filename: str | None = None,
    *,
    ctx: Context,
) -> Json:
    """Runs a query on lists and files, or as one transaction on a database. Each `{{ … }}` in it is a bound value."""
    for _, message, *_ in _conflicts({"connection": connection, "tables": tables, "to": to, "filename": filename}):
        raise BadValue(message, code="invalid_settings")
    if each == [] and not to:
        return [] if gives_rows(as_parts(query)) else {"rowCount": 0}
    queries = [as_parts(query)] if each is None else _for_each(query, len(each))
    async with scratch_folder() as folder:
        hidden = _hidden([queries, tables], ctx) if to else None
        request = {"queries": queries, "has_each": each is not None, "to": to, "folder": str(folder), "hidden": hidden}
        if each == []:
            output = await _on_tables.run(_job("on_tables:write_nothing", to=to, folder=str(folder)))
        elif connection is None:
            laid = {name: await _laid(name, table, folder, ctx) for name, table in (tables or {}).items()}
            output = await _on_tables.run(_job("on_tables:run", tables=laid, **request), ctx.log)
        else:
            target = await _target(connection, ctx)
            output = await _on_databases.run(_job("on_database:run", target=target, **request), ctx.log)
        if to is None or output is not None:
            return output
        return await keep(folder / "result", filename or f"result.{to}", ctx, _TYPES[to], is_packed=to == "parquet")


def _for_each(query: Json, count: int) -> list[Parts]:
    return [[query]] * count if isinstance(query, str) else list(map(as_parts, query))


def _job(function: str, **arguments: Json) -> Job:
    return Job(f"{_JOBS}.{function}", arguments, _SECONDS, limits.SQL_MEMORY)


def _hidden(given: Json, ctx: Context) -> str | None:
    """What must not get into a file, as a regular expression. In Parquet, it could not be found afterwards."""
    secrets = sorted(ctx._scrubber.forms, key=len, reverse=True)
    escaped = (re.sub(r"[^\w\x80-\U0010ffff]", lambda found: rf"\x{ord(found[0]):02x}", each) for each in secrets)
    return "|".join([*[REFERENCE_IN_RE2] * bool(letters_in(given)), *escaped]) or None


async def _laid(name: str, table: Json, folder: Path, ctx: Context) -> Json:
    if isinstance(table, list) and not any(map(is_file, table[:1])):
        return {"rows": table}
    options = _options(name, {"file": table} if is_file(table) or isinstance(table, list) else table)
    file = options.file[0] if isinstance(options.file, list) and len(options.file) == 1 else options.file
    if not is_file(file):
        raise BadValue(f"with.tables.{name} has {preview(file)}, but should have one file.", code="invalid_settings")
    await lay(file, path := folder / f"file-{len(list(folder.iterdir()))}", ctx)
    return options.model_dump(exclude={"file"}) | {
        "path": str(path),
        "name": file["name"],
        "charset": charset_of(as_text(file["contentType"])),
    }


def _options(name: str, table: Json) -> _FileTable:
    if not (isinstance(table, dict) and "file" in table):
        fix = "For text, `convert` gives a list." if isinstance(table, str) else "For one row, put it in a list."
        message = f"with.tables.{name} is {preview(table)}, but should be a list, a file, or `{{file: …, sheet: …}}`."
        raise BadValue(f"{message} {fix}" if table is not None else message, code="invalid_settings")
    try:
        return _FileTable.model_validate(table)
    except ValidationError as invalid:
        message = explain(invalid.errors()[0], ("with", "tables", name), keys_of(_FileTable))
        raise BadValue(message, code="invalid_settings") from None


async def _target(connection: str, ctx: Context) -> Json:
    server = await ctx._server(connection, "database")
    assert isinstance(server.definition, Database)
    more = {"connection": connection, "addresses": await server.addresses(), "trusted": os.environ.get("SSL_CERT_FILE")}
    return asdict(server.definition.place) | more
