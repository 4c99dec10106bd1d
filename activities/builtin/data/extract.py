import re
from collections.abc import Iterator

from activities.builtin.data.formats.file_content import text_unless_document
from activities.builtin.data.formats.jobs import run_apart
from activities.builtin.data.pages.fields import mistakes_in
from stockpot import Context, component
from stockpot.errors import BadValue
from stockpot.language.catalogue import Flaw
from stockpot.values import Json, is_file, preview


def _check(settings: dict[str, Json]) -> Iterator[Flaw]:
    if isinstance(fields := settings.get("fields"), dict):
        yield from (("fields", mistake) for mistake in mistakes_in(fields))


@component(pure=True, check=_check, extras=["data"])
async def extract(
    fields: dict[str, Json], value: Json = ..., encoding: str | None = None, *, ctx: Context
) -> dict[str, Json]:
    """Scrapes values from HTML. Each of `fields` is a CSS selector, or `{css, attribute, all, fields}`."""
    source = ctx.data if value is ... else value
    subject, html = "The page", source
    if is_file(source):
        subject, html = source["name"], await text_unless_document(source, encoding, ctx, is_page=True)
        if html is None:
            raise BadValue(f"{subject} is not HTML. `convert` reads spreadsheets, PDF and zip.", code="unknown_format")
        if not html.strip():
            raise BadValue(f"{subject} is empty.", code="unknown_format")
    if not isinstance(html, str):
        message = f"`extract` reads HTML as text or a file, but the value is {preview(source)}. Name it in `value`."
        raise BadValue(message, code="invalid_settings")
    if re.fullmatch(r"https?://\S+", html.strip()):
        raise BadValue(f"{preview(html)} is an address, not a page. Fetch it with `http`.", code="invalid_settings")
    picked: dict[str, Json] = await run_apart("pages.picking:pick", {"html": html, "fields": fields}, subject, ctx)
    return picked
