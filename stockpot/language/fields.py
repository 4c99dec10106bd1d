"""The fields of a page: which control asks for each of a recipe's `inputs`, or each part of an approval's `form`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from stockpot.language.file_inputs import takes_file, takes_files
from stockpot.values import Json, as_text

Kind = Literal[
    "text", "long", "email", "url", "date", "integer", "number", "checkbox",
    "choice", "choices", "lines", "file", "files", "any", "json",
]  # fmt: skip

_OF_FORMAT: dict[str, Kind] = {"email": "email", "uri": "url", "url": "url", "date": "date", "textarea": "long"}
_OF_TYPE: dict[str, Kind] = {"integer": "integer", "number": "number", "boolean": "checkbox"}
_TYPE_OF_DEFAULT = {str: "string", bool: "boolean", int: "number", float: "number", list: "array", dict: "object"}
_LONGEST_LINE = 200


@dataclass(frozen=True)
class Field:
    name: str
    schema: dict[str, Json]
    is_required: bool

    @property
    def label(self) -> str:
        return str(self.schema.get("title") or in_words(self.name))

    @property
    def default(self) -> Json:
        return self.schema.get("default")

    @property
    def item(self) -> "Field":
        """Of a list."""
        return Field(self.name, _as_dict(self.schema.get("items")), True)

    @property
    def choices(self) -> list[tuple[Json, str]]:
        """Each value with its label."""
        if "enum" in self.schema:
            return [(value, as_text(value)) for value in self.schema["enum"] if value is not None]
        options = [_as_dict(each) for each in self.schema.get("oneOf") or self.schema.get("anyOf") or [self.schema]]
        if not all("const" in each for each in options):
            return []
        return [(each["const"], each.get("title") or as_text(each["const"])) for each in options]

    @property
    def kind(self) -> Kind:
        if takes_file(self.schema) or takes_files(self.schema):
            return "file" if takes_file(self.schema) else "files"
        if self.choices and self._type != "boolean":
            return "choice"
        if self._type == "string":
            is_long = self.schema.get("maxLength", 0) > _LONGEST_LINE or "\n" in str(self.default)
            return _OF_FORMAT.get(self.schema.get("format", ""), "long" if is_long else "text")
        if self._type == "array":
            of_item = self.item.kind
            is_line = of_item in ("text", "email", "url", "date", "integer", "number")
            return "choices" if of_item == "choice" else "lines" if is_line else "json"
        return _OF_TYPE.get(self._type, "json") if self._type else "any"

    @property
    def _type(self) -> str | None:
        """None where it can be text as well as something else."""
        declared = self.schema.get("type") or _TYPE_OF_DEFAULT.get(type(self.default))
        types = [each for each in (declared if isinstance(declared, list) else [declared]) if each != "null"]
        return types[0] if len(types) == 1 else None


def of_inputs(inputs: Mapping[str, Json] | None) -> list[Field]:
    return [Field(name, schema, "default" not in schema) for name, schema in (inputs or {}).items()]


def of_approval(form: dict[str, Json] | None) -> list[Field]:
    properties, required = (form or {}).get("properties", {}), (form or {}).get("required", [])
    names = dict.fromkeys([*properties, *required])
    return [Field(name, _as_dict(properties.get(name)), name in required) for name in names]


def in_words(name: str) -> str:
    words = name.replace("_", " ").replace("-", " ").strip() or name
    return words[:1].upper() + words[1:]


def _as_dict(schema: Json) -> dict[str, Json]:
    """`true` is a schema too."""
    return schema if isinstance(schema, dict) else {}
