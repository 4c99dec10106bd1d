"""A parsed document, in which nothing can be relied on to have the type that it should."""

import re
from collections.abc import Iterator
from itertools import islice
from urllib.parse import unquote

from stockpot.errors import Problem
from stockpot.openapi.parsing import parse, refuse
from stockpot.values import Json, Path, clip, dotted, is_number

MOST_WARNINGS = 200
LONGEST_NAME = 2_000

_LONGEST_CHAIN = 20
_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f]")
_TAG = re.compile(r"</?(?:p|br|b|i|a|em|strong|code|ul|ol|li|div|span)\b[^<>]*>")


class Document:
    def __init__(self, content: bytes, url: str | None) -> None:
        root, warnings = parse(content)
        version = _version_of(root)
        self.root: dict[str, Json] = root
        self.url = url
        self.is_swagger = version.startswith("2")
        self._warnings = dict.fromkeys(warnings)
        self._targets: dict[str, Json] = {}
        if not re.match(r"2|3(\.[01](\.|$)|$)", version):
            self.warn(("openapi",), f"OpenAPI {version} is read as 3.1, without what is new in it.")
        self._check_references()

    @property
    def warnings(self) -> list[Problem]:
        listed, more = list(islice(self._warnings, MOST_WARNINGS)), len(self._warnings) - MOST_WARNINGS
        return [*listed, Problem("", f"There are {more:,} more warnings.")] if more > 0 else listed

    def warn(self, at: Path, message: str) -> None:
        place = line_of(dotted(clip(str(key), 200) for key in at), 300)
        self._warnings[Problem(place, f"{place}: {line_of(message, 500)}")] = None

    def resolved(self, value: Json) -> Json:
        """What a `$ref` leads to, and None if that is nothing in this document."""
        for _ in range(_LONGEST_CHAIN):
            if not (isinstance(value, dict) and isinstance(reference := value.get("$ref"), str)):
                return value
            value = self._target(reference)
        return None

    def object(self, value: Json) -> dict[str, Json]:
        return object_of(self.resolved(value))

    def _target(self, reference: str) -> Json:
        if reference not in self._targets:
            self._targets[reference] = _pointed_at(self.root, reference)
        return self._targets[reference]

    def _check_references(self) -> None:
        reported = set()
        for reference, at in _references(self.root):
            if reference not in reported and self._target(reference) is None:
                reported.add(reference)
                flaw = (
                    "leads nowhere. As a schema, it stands for any value."
                    if reference.startswith("#")
                    else "is in another file, which is never fetched. As a schema, it stands for any value. To have it "
                    "read, bundle the files into one."
                )
                self.warn(at, f"The `$ref` `{clip(reference, 200)}` {flaw}")


def _version_of(root: Json) -> str:
    fields = object_of(root)
    version = line_of(fields.get("openapi") or fields.get("swagger"), 20)
    if not re.match(r"[23](\.|$)", version):
        refuse(_what_else(fields, version) if root is not None else "The document is empty.")
    return version


def _what_else(fields: dict[str, Json], version: str) -> str:
    if version := version or line_of(fields.get("swaggerVersion"), 20):
        return f"The document's version is `{version}`. Convert it to OpenAPI 2.0, 3.0 or 3.1."
    if "item" in object_of(fields.get("collection", fields)):
        return "This is a Postman collection, not an OpenAPI document. Convert it to OpenAPI first."
    if "asyncapi" in fields:
        return "This is an AsyncAPI document, which describes messages. A connector needs an OpenAPI document."
    keys = ", ".join(f"`{line_of(key, 40)}`" for key in islice(fields, 5))
    found = f"Its keys begin with {keys}" if keys else "It is not an object with keys"
    return f"This is not an OpenAPI document, which has `openapi` or `swagger` at its top. {found}."


def _pointed_at(root: Json, reference: str) -> Json:
    if not reference.startswith("#/"):
        return None
    value = root
    for part in reference[2:].split("/"):
        key = unquote(part).replace("~1", "/").replace("~0", "~")
        if isinstance(value, list) and key.isdecimal() and len(key) < 10 and int(key) < len(value):
            value = value[int(key)]
        elif (value := object_of(value).get(key)) is None:
            break
    return value


def _references(root: Json) -> Iterator[tuple[str, Path]]:
    """Examples and extensions hold data, in which `$ref` means nothing."""
    seen = set()
    waiting: list[tuple[Json, Path]] = [(root, ())]
    while waiting:
        value, at = waiting.pop()
        if id(value) in seen:
            continue
        seen.add(id(value))
        if type(value) is dict and isinstance(reference := value.get("$ref"), str):
            yield reference, at
        inside = [
            (item, (*at, key)[:20])
            for key, item in (value.items() if type(value) is dict else enumerate(value))
            if type(item) in (dict, list) and not str(key).startswith(("x-", "example"))
        ]
        waiting += reversed(inside)


def object_of(value: Json) -> dict[str, Json]:
    return value if isinstance(value, dict) else {}


def list_of(value: Json) -> list[Json]:
    """A single value that should have been in a list counts as one."""
    return value if isinstance(value, list) else [] if value is None else [value]


def text_of(value: Json) -> str:
    """Of a name or a URL. It is empty for anything that cannot be one."""
    text = str(value) if is_number(value) else value
    return text if isinstance(text, str) and len(text) <= LONGEST_NAME and not _CONTROL.search(text) else ""


def is_true(value: Json) -> bool:
    return value is True or text_of(value).lower() in ("true", "yes")


def line_of(value: Json, length: int) -> str:
    """Prose as one line that is safe to show in a terminal."""
    text = value[: 2 * length] if isinstance(value, str) else text_of(value)
    return clip(" ".join(_CONTROL.sub(" ", text).split()), length)


def summary_of(value: Json, length: int = 200) -> str:
    """The first paragraph of a description."""
    text = _TAG.sub("", value[: 3 * length]) if isinstance(value, str) else ""
    return line_of(text.strip().replace("\r", "").partition("\n\n")[0], length)
