"""Tools as a model is told of them: their names, and the schemas of their arguments."""

import re
from collections.abc import Collection, Container
from itertools import count

from stockpot.language.catalogue import ComponentSpec, outline_in
from stockpot.language.input_schema import schema_of
from stockpot.language.plan import Program
from stockpot.values import Json

TOOL_NAME = r"[A-Za-z_][A-Za-z0-9_-]{0,63}"
"""What every provider takes."""

_LONGEST = 64
_FILE = {
    "type": "object",
    "description": "A stored file, just as another tool has given it.",
    "properties": {
        key: {"type": "integer" if key == "size" else "string"} for key in ("id", "name", "size", "contentType")
    },
    "required": ["id", "name", "size", "contentType"],
}


def as_tool_name(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return (plain if re.match(TOOL_NAME, plain) else f"_{plain}")[:_LONGEST]


def free_name(name: str, taken: Container[str]) -> str:
    numbered = (f"{name[: _LONGEST - len(str(number)) - 1]}_{number}" for number in count(2))
    return name if name not in taken else next(each for each in numbered if each not in taken)


def recipe_arguments(program: Program, fixed: Collection[str]) -> dict[str, Json]:
    asked = program.inputs and {name: schema for name, schema in program.inputs.items() if name not in fixed}
    return schema_of(asked, _FILE)


def operation_arguments(spec: ComponentSpec, fixed: Collection[str]) -> tuple[dict[str, Json], dict[str, str]]:
    """Their schema, and the setting that each gives. Only what the document declares is a model's to choose."""
    operation, settings = spec.operation, dict[str, str]()
    for key in [*operation.parameters, *["body"] * bool(operation.media_type)] if operation else ():
        if key not in fixed:
            settings[free_name(as_tool_name(key), settings)] = key
    properties = {name: _declared(spec.settings["properties"][key]) for name, key in settings.items()}
    required = [name for name, key in settings.items() if key in spec.settings["required"]]
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}, settings


def _declared(setting: dict[str, Json]) -> Json:
    return (outline_in(setting) or {}) | {key: value for key, value in setting.items() if key != "anyOf"}
