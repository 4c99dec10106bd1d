"""A recipe's `inputs` as the JSON Schema of one object, for a model or an MCP client."""

from collections.abc import Callable
from urllib.parse import quote

from stockpot.language.file_inputs import takes_file, takes_files
from stockpot.values import Json


def schema_of(inputs: dict[str, Json] | None, file: dict[str, Json]) -> dict[str, Json]:
    """`file` is the schema of what the caller may give for one, with a `description`."""
    if inputs is None:
        return {"type": "object", "properties": {}, "additionalProperties": True}
    definitions: dict[str, Json] = {}
    return {
        "type": "object",
        "properties": {name: _nested(name, _plain(schema, file), definitions) for name, schema in inputs.items()},
        "required": [name for name, schema in inputs.items() if "default" not in schema],
        "additionalProperties": False,
        **({"$defs": definitions} if definitions else {}),
    }


def _plain(schema: dict[str, Json], file: dict[str, Json]) -> dict[str, Json]:
    """Without what only a recipe can say: `type: file`, and `default: null` on a type that has no null."""
    schema = {key: value for key, value in schema.items() if (key, value) != ("default", None)}
    if takes_files(schema):
        return schema | {"items": _plain(schema["items"], file)}
    if not takes_file(schema) or schema["type"] != "file":
        return schema
    return schema | file | {"description": f"{schema.get('description', '')} {file['description']}".strip()}


def _nested(name: str, schema: dict[str, Json], definitions: dict[str, Json]) -> Json:
    """An input's `$ref`s start from that input. Its `$defs` move to the top, the only place where some clients look."""
    if "$id" in schema:
        return schema
    own = schema.get("$defs", {})
    is_hoisted = definitions.keys().isdisjoint(own)
    place = "#/properties/" + quote(name.replace("~", "~0").replace("/", "~1"))

    def moved(reference: str) -> str:
        stays = reference.partition("/")[0] != "#" or (is_hoisted and reference.startswith("#/$defs/"))
        return reference if stays else place + reference[1:]

    nested = _with_references(schema, moved)
    if is_hoisted:
        definitions |= nested.pop("$defs", {})
    return nested


def _with_references(part: Json, moved: Callable[[str], str]) -> Json:
    if isinstance(part, list):
        return [_with_references(each, moved) for each in part]
    if not isinstance(part, dict):
        return part
    return {
        key: moved(each) if key == "$ref" and isinstance(each, str) else _with_references(each, moved)
        for key, each in part.items()
    }
