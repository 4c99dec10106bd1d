"""Where the settings of a connector's operation depart from its document. The service may take them all the same."""

import difflib
import re
from collections.abc import Iterator

from stockpot.errors import suggest
from stockpot.language.catalogue import ComponentSpec, outline_in
from stockpot.language.expressions import is_template
from stockpot.language.operations import Operation
from stockpot.language.settings_check import misfit
from stockpot.values import Json, Path, clip, dotted, is_file, preview

Doubt = tuple[Path, str]

_SCALARS = ("string", "integer", "number", "boolean", "null")
_LIKE_A_PATH = re.compile(r"[^\s{]{1,200}\.[A-Za-z]\w{0,4}")


def doubts_about(spec: ComponentSpec, settings: dict[str, Json], path: Path) -> Iterator[Doubt]:
    for key, value in settings.items():
        if outline := outline_in(spec.settings["properties"].get(key)):
            yield from _departures(outline, value, (*path, key))
    if spec.operation:
        yield from _paths_for_files(spec.operation, settings, path)


def _departures(outline: Json, value: Json, at: Path) -> Iterator[Doubt]:
    if isinstance(value, dict) and not is_file(value):
        for key in (key for key in outline.get("required", []) if key not in value):
            yield at, f"{dotted(at)} lacks the key `{key}`, which the connector's document requires."
        for key in value if "properties" in outline else ():
            if key in outline["properties"]:
                yield from _departures(outline["properties"][key], value[key], (*at, key))
            elif _is_amiss(outline, key, value):
                hint = suggest(key, outline["properties"])
                yield (*at, key), f"The connector's document has no key `{clip(key, 100)}` in {dotted(at)}.{hint}"
    elif isinstance(value, list):
        for index, item in enumerate(value if "items" in outline else ()):
            yield from _departures(outline["items"], item, (*at, index))
    elif _is_plain(value) and _is_scalar(outline) and (flaw := misfit(outline, value, at)):
        yield at, f"{flaw} So says the connector's document."


def _is_amiss(outline: Json, key: str, given: dict[str, Json]) -> bool:
    """Where the document does not say whether there may be further keys, only one that looks like a slip is."""
    if "additionalProperties" in outline:
        return not outline["additionalProperties"]
    absent = [name for name in outline["properties"] if name not in given]
    return bool(difflib.get_close_matches(key[:100], absent, n=1, cutoff=0.85))


def _is_scalar(outline: Json) -> bool:
    types = outline.get("type")
    return all(each in _SCALARS for each in (types if isinstance(types, list) else [types]))


def _is_plain(value: Json) -> bool:
    return isinstance(value, str | int | float) and not is_template(value)


def _paths_for_files(operation: Operation, settings: dict[str, Json], path: Path) -> Iterator[Doubt]:
    body = settings["body"] if isinstance(settings.get("body"), dict) else {}
    given: dict[Path, Json] = {
        (key,): settings.get(key) for key, each in operation.parameters.items() if each.style == "file"
    }
    given |= {("body", name): body.get(name) for name in operation.file_fields}
    for at, value in given.items():
        if isinstance(value, str) and _LIKE_A_PATH.fullmatch(value):
            flaw = f"{dotted((*path, *at))} is the text {preview(value)}, which is sent as the file's content."
            yield (*path, *at), f"{flaw} Give a file, such as `{{{{ input.file }}}}`."
