"""A reply that has to fit a `schema`."""

from collections.abc import Iterator

from activities.builtin.ai.models.settings import flaw_of
from stockpot import ComponentError
from stockpot.engine.parsing import ParseFailed, json_in
from stockpot.errors import BadValue
from stockpot.values import Json, clip, dumps
from stockpot.values.schemas import mismatches

MENDS = 2

_BY_NAME = ("properties", "$defs", "definitions")
_WITHIN = ("items", "prefixItems", "anyOf", "oneOf", "allOf")


class Misfit(Exception):
    def __init__(self, text: str, reason: str) -> None:
        super().__init__(reason)
        self._text, self._reason = text, reason
        self.complaint = (
            f"Your reply does not fit the JSON Schema. {reason} Answer again, with only the corrected JSON."
        )

    def error(self) -> ComponentError:
        message = (
            f"The reply still does not fit `schema` after {MENDS + 1} tries. {self._reason} "
            "Say more in `prompt`, loosen `schema`, or use a stronger model."
        )
        return ComponentError(message, code="misfit_reply", details={"text": clip(self._text, 4_000)})


def read(text: str, schema: Json) -> Json:
    try:
        value = json_in(text)
    except ParseFailed as error:
        # Asked for one of some words, a model rarely puts it in quotes.
        value = text.rpartition("</think>")[2].strip()
        if not (schema.get("type") == "string" or value in schema.get("enum", ())):
            raise Misfit(text, error.message) from None
    if problems := mismatches(schema, value, ("reply",)):
        raise Misfit(text, " ".join(each.message for each in problems[:10]))
    return value


def instruction(schema: Json) -> str:
    """Also for a server that enforces the schema, since some do so without showing it to the model."""
    if flaw := flaw_of(schema):
        raise BadValue(flaw, code="invalid_settings")
    return f"Give your final answer as JSON that fits this JSON Schema, with no other text:\n{dumps(schema)}"


def is_strict(schema: Json) -> bool:
    """Whether OpenAI's strict mode can take it as it is."""
    return all(
        each.get("additionalProperties") is False and set(each.get("required", ())) == set(each.get("properties", ()))
        for each in _objects(schema)
    )


def has_open_objects(schema: Json) -> bool:
    return any(each.get("additionalProperties", not each.get("properties")) is not False for each in _objects(schema))


def _objects(schema: Json) -> Iterator[dict[str, Json]]:
    if isinstance(schema, list):
        for each in schema:
            yield from _objects(each)
    elif isinstance(schema, dict):
        kind = schema.get("type")
        if "properties" in schema or kind == "object" or (isinstance(kind, list) and "object" in kind):
            yield schema
        for key in _BY_NAME:
            yield from _objects(list(schema.get(key, {}).values()))
        for key in _WITHIN:
            yield from _objects(schema.get(key))


def with_items(schema: Json) -> Json:
    """OpenAI refuses a tool with an array that says nothing of its items."""
    if isinstance(schema, list):
        return list(map(with_items, schema))
    if not isinstance(schema, dict):
        return schema
    kind = schema.get("type")
    made: dict[str, Json] = {"items": {}} if kind == "array" or (isinstance(kind, list) and "array" in kind) else {}
    for key, part in schema.items():
        if key in _BY_NAME and isinstance(part, dict):
            made[key] = {name: with_items(each) for name, each in part.items()}
        else:
            made[key] = with_items(part) if key in (*_WITHIN, "additionalProperties") else part
    return made
