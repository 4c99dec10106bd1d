"""Which settings of `convert` go together. `validate` asks this, and so does a run."""

from collections.abc import Iterator

from activities.builtin.data.formats.detection import SHEETS
from stockpot.values import Json

_OF_DATA = ("json", "jsonl", "csv", "tsv", "yaml", "xml", "markdown", "html", "xlsx")
_TARGETS = {
    **dict.fromkeys((*SHEETS, "feed"), _OF_DATA),
    "pdf": (*_OF_DATA, "text"),
    "html": ("markdown", "text"),
    "markdown": ("html",),
    "zip": ("json",),
}


def mismatches(settings: dict[str, Json]) -> Iterator[tuple[str, str]]:
    """A setting that is not known yet is `...`."""
    source, to = settings.get("from"), settings.get("to")
    if not isinstance(to, str):
        return
    if settings.get("filename") is not None and to not in ("xlsx", "zip"):
        yield "filename", f"`filename` is for `to: xlsx` and `to: zip`. To save the result of `to: {to}`, use `export`."
    if not isinstance(source, str):
        return
    if to == "zip":
        yield "from", "`to: zip` packs files as they are. Remove `from`."
    elif to not in _TARGETS.get(source, (to,)):
        *others, last = (f"`{each}`" for each in _TARGETS[source])
        listed = f"{', '.join(others)} or {last}" if others else last
        more = {"html": " `extract` takes values from a page.", "zip": " That gives its files, to convert one by one."}
        yield "to", f"{source} converts to {listed}, not to `{to}`.{more.get(source, '')}"
    if settings.get("sheet") is not None and source not in SHEETS and to != "xlsx":
        yield "sheet", f"{source} has no sheets. Remove `sheet`."
