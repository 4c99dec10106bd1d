"""A JSON Schema of recipes, for editors. It catches less than the compiler does, and refuses nothing that it takes."""

from collections import Counter

from pydantic import BaseModel

from stockpot.language.catalogue import Catalogue, ComponentSpec, outline_in
from stockpot.language.controls import control_specs
from stockpot.language.recipe import IDENTIFIER, NodeDefinition, Recipe, TriggerDefinition, Undo
from stockpot.language.starts import Concurrency, Start
from stockpot.values import Json, limits, size_of

_EXPRESSION = {"type": "string", "pattern": r"\{[{%]"}
_SCALARS = ("string", "number", "integer", "boolean")
_NODES = {
    "type": "object",
    "minProperties": 1,
    "propertyNames": {"pattern": f"^{IDENTIFIER}$"},
    "additionalProperties": {"$ref": "#/$defs/node"},
}
_OUTLINE_BYTES = 4 * limits.MIB
_LAST = {"anyOf": [_NODES, {"type": "object", "properties": {"nodes": _NODES}, "required": ["nodes"]}]}


def editor_schema(catalogue: Catalogue) -> Json:
    specs = sorted([*control_specs(), *catalogue.values()], key=lambda spec: spec.name)
    names = Counter(spec.name for spec in specs)  # a user's component may share its name with a control
    node, recipe = _schema_of(NodeDefinition), _schema_of(Recipe)
    keys = node["properties"]
    keys["use"] = {"anyOf": [{"const": spec.name, "description": spec.description} for spec in specs]}
    keys["after"] = {"type": ["string", "array"], "items": {"type": "string"}}
    keys["with"] = {"type": ["object", "null"]}
    keys["nodes"], keys["finally"] = _NODES, _LAST
    keys["undo"] = {"$ref": "#/$defs/node", "propertyNames": {"enum": list(_schema_of(Undo)["properties"])}}
    for key, short_form in (("retry", ["integer", "boolean"]), ("pending", "boolean")):
        keys[key]["anyOf"].append({"type": short_form})
    keys["retry"]["anyOf"][0]["properties"]["jitter"]["type"].append("boolean")
    node["allOf"] = [_settings_of(spec) for spec in _lightened(specs) if names[spec.name] == 1]
    recipe["properties"] |= {
        "start": {"anyOf": [_schema_of(Start), {"type": "array", "items": _schema_of(Start)}]},
        "concurrency": _schema_of(Concurrency),
        "nodes": _NODES,
        "finally": _LAST,
        "triggers": {"type": "object", "additionalProperties": _schema_of(TriggerDefinition)},
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **recipe,
        "required": ["nodes"],
        "$defs": {"node": node},
    }


def _schema_of(model: type[BaseModel]) -> Json:
    schema = model.model_json_schema()
    return _inlined(schema, schema.get("$defs", {}), False)


def _lightened(specs: list[ComponentSpec]) -> list[ComponentSpec]:
    """Editors read the whole schema, so the more operations there are, the less deeply their values are described."""
    for levels in (3, 2, 1, 0):
        if sum(size_of(spec.settings) for spec in specs) <= _OUTLINE_BYTES:
            break
        specs = [spec.model_copy(update={"settings": _with_outlines_cut(spec.settings, levels)}) for spec in specs]
    return specs


def _with_outlines_cut(settings: Json, levels: int) -> Json:
    properties = {
        key: each | {"anyOf": [_cut(outline, levels), {}]} if (outline := outline_in(each)) else each
        for key, each in settings.get("properties", {}).items()
    }
    return settings | {"properties": properties}


def _cut(outline: Json, levels: int) -> Json:
    kept = {key: value for key, value in outline.items() if levels or key not in ("properties", "items", "anyOf")}
    if "properties" in kept:
        kept["properties"] = {name: _cut(each, levels - 1) for name, each in kept["properties"].items()}
    if "items" in kept:
        kept["items"] = _cut(kept["items"], levels - 1)
    if "anyOf" in kept:
        kept["anyOf"] = [_cut(each, levels - 1) for each in kept["anyOf"]]
    return kept


def _settings_of(spec: ComponentSpec) -> Json:
    settings = _inlined(spec.settings, spec.settings.get("$defs", {}), True)
    if operation := spec.operation:
        settings["required"] = [key for key in settings.get("required", []) if not operation.may_be_in_body(key)]
    then = {
        "properties": {"with": {"anyOf": [settings, {"type": "null"}]}},
        "required": ["with"] * bool(settings.get("required")),
    }
    return {"if": {"properties": {"use": {"const": spec.name}}, "required": ["use"]}, "then": then}


def _inlined(schema: Json, definitions: Json, has_expressions: bool, depth: int = 0) -> Json:
    """Without references, and with room for an expression, or for "3" in place of 3, wherever a value can stand."""
    if not isinstance(schema, dict) or depth > 12:
        return schema if isinstance(schema, bool) else {}
    if "$ref" in schema:
        return _inlined(definitions.get(schema["$ref"].rpartition("/")[2]), definitions, has_expressions, depth + 1)
    has_expressions &= not outline_in(schema)  # that takes anything already

    def inner(each: Json) -> Json:
        inlined = _inlined(each, definitions, has_expressions, depth + 1)
        return (
            {"anyOf": [inlined, _EXPRESSION]} if has_expressions and isinstance(inlined, dict) and inlined else inlined
        )

    result = {key: value for key, value in schema.items() if key not in ("$defs", "title", "discriminator")}
    if result.get("type") in _SCALARS and "enum" not in result and result["type"] != "boolean":
        result["type"] = [result["type"], "number" if result["type"] == "string" else "string"]
    if "properties" in result:
        result["properties"] = {name: inner(each) for name, each in result["properties"].items()}
    for key in result.keys() & {"items", "additionalProperties"}:
        result[key] = inner(result[key])
    for key in result.keys() & {"anyOf", "oneOf", "prefixItems"}:
        result[key] = [_inlined(each, definitions, has_expressions, depth + 1) for each in result[key]]
    return result
