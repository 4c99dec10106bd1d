"""Inputs that are files: `{type: file}`, JSON Schema's `{type: string, format: binary}`, and lists of either."""

from collections.abc import Iterator, Mapping

from stockpot.values import Json, Path, is_file


def takes_file(schema: Json) -> bool:
    return isinstance(schema, dict) and (schema.get("type") == "file" or _is_binary(schema))


def takes_files(schema: Json) -> bool:
    return isinstance(schema, dict) and takes_file(schema.get("items"))


def _is_binary(schema: dict[str, Json]) -> bool:
    """It goes on taking text, as it did before there were file inputs."""
    return schema.get("type") == "string" and schema.get("format") in ("binary", "file")


def as_json_schema(schema: Json) -> Json:
    """With no `type` where a file goes, which is left to `file_places`."""
    if takes_file(schema):
        return {key: value for key, value in schema.items() if key != "type"}
    return {**schema, "items": as_json_schema(schema["items"])} if takes_files(schema) else schema


def form_as_json_schema(form: dict[str, Json]) -> dict[str, Json]:
    """An approval's `form`, whose properties can be files as inputs can."""
    fields = form.get("properties")
    plain = {name: as_json_schema(schema) for name, schema in fields.items()} if isinstance(fields, dict) else None
    return {**form, "properties": plain} if plain else form


def file_places(schemas: Mapping[str, Json], values: Json, at: Path) -> Iterator[tuple[Path, Json]]:
    """Each of the values that should be a file, with its place."""
    for name, schema in schemas.items():
        if not isinstance(values, dict) or name not in values or is_left_empty(schema, values[name]):
            continue
        if takes_file(schema):
            yield from _unless_text(schema, (*at, name), values[name])
        elif takes_files(schema) and isinstance(values[name], list):
            for index, item in enumerate(values[name]):
                yield from _unless_text(schema["items"], (*at, name, index), item)


def _unless_text(schema: Json, place: Path, value: Json) -> Iterator[tuple[Path, Json]]:
    if not (_is_binary(schema) and isinstance(value, str)):
        yield place, value


def is_left_empty(schema: Json, value: Json) -> bool:
    """`default: null` makes an input optional, whatever its type."""
    return value is None and isinstance(schema, dict) and schema.get("default", ...) is None


def is_reference(value: Json) -> bool:
    return is_file(value) and isinstance(value["id"], str)
