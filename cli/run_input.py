"""The input that `stockpot run` is given, in flags and files."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from cli import files
from stockpot.errors import BadValue
from stockpot.language.file_inputs import takes_file, takes_files
from stockpot.loading.recipe_files import RECIPE_SUFFIXES
from stockpot.values import Json, limits, preview


@dataclass(frozen=True)
class InputFlags:
    pairs: Sequence[str]
    uploads: Sequence[str] = ()
    file: Path | None = None

    def gather(self, declared: Json) -> Json:
        """With a `Path` for each file to upload. A value is JSON if it reads as JSON, unless declared as text."""
        input = files.read_value(self.file) if self.file else {}
        if not (self.pairs or self.uploads):
            return input
        if not isinstance(input, dict):
            raise BadValue(f"{self.file} holds {preview(input)}, which is not an object that `-i` could add to.")
        schemas = declared if isinstance(declared, dict) else {}
        paths: dict[str, list[Path]] = {}
        for pair in self.pairs:
            name, text = _split(pair, f"`-i {pair}` should be `-i name=value` or `-i name=@file`.")
            schema = schemas[name] if isinstance(schemas.get(name), dict) else {}
            if _is_upload(text, schema):
                paths.setdefault(name, []).append(_readable(text[1:]))
            else:
                input[name] = _value(text, is_text=_takes_only_text(schema))
        for pair in self.uploads:
            name, text = _split(pair, f"`--file {pair}` should be `--file name=path`.")
            paths.setdefault(name, []).append(_readable(text.removeprefix("@")))
        for name, found in paths.items():
            input[name] = found if len(found) > 1 or takes_files(schemas.get(name)) else found[0]
        return input


def with_files(input: Json, reference: Callable[[Path], Json]) -> Json:
    """What `gather` gave, with a reference in place of each `Path`."""

    def replaced(value: Json) -> Json:
        if isinstance(value, list) and value and isinstance(value[0], Path):
            return [reference(path) for path in value]
        return reference(value) if isinstance(value, Path) else value

    return {name: replaced(value) for name, value in input.items()} if isinstance(input, dict) else input


def _split(pair: str, complaint: str) -> tuple[str, str]:
    name, has_value, text = pair.partition("=")
    if not (name and has_value):
        raise BadValue(complaint)
    return name, text


def _is_upload(text: str, schema: dict[str, Json]) -> bool:
    """Not for `format: binary`, where `@` has always meant the file's text."""
    wanted = schema["items"] if takes_files(schema) else schema
    return text.startswith("@") and not text.startswith("@@") and takes_file(wanted) and wanted["type"] == "file"


def _readable(text: str) -> Path:
    path = Path(text).expanduser()
    if path.is_dir() or not os.access(path, os.R_OK):
        reason = "it is a folder" if path.is_dir() else "it may not be read" if path.exists() else "it does not exist"
        raise BadValue(f"{path} cannot be uploaded: {reason}.")
    if path.stat().st_size > limits.FILE_BYTES:
        raise BadValue(f"{path} is over the limit of {limits.FILE_BYTES // limits.MIB} MiB for a file.")
    return path


def _takes_only_text(schema: dict[str, Json]) -> bool:
    choices = schema.get("enum")
    return schema.get("type") == "string" or (
        isinstance(choices, list) and all(isinstance(each, str) for each in choices)
    )


def _value(text: str, *, is_text: bool) -> Json:
    if text.startswith("@@"):
        return text[1:]
    if not text.startswith("@"):
        return text if is_text else files.json_or_text(text)
    file = Path(text[1:]).expanduser()
    if file.suffix.lower() in RECIPE_SUFFIXES and not is_text:
        return files.read_value(file)
    try:
        return files.read_text(file)
    except BadValue as error:
        hint = f" To send it as a file, use `--file name={text[1:]}`." * file.is_file()
        raise BadValue(error.message + hint) from None
