"""A document's schemas as outlines: small, free of references, and in the one dialect that editors read."""

from collections import deque
from itertools import islice

from stockpot.openapi.document import Document, is_true, list_of, object_of, summary_of, text_of
from stockpot.values import Json

MOST_PARTS = 150
DEEPEST = 4

_TYPES = ("string", "integer", "number", "boolean", "array", "object", "null")
_DEEPEST_DESCRIBED = 1
_MOST_CHOICES = 50
_MOST_JOINED = 12


class Outliner:
    """One for each operation, whose schemas share its allowance of parts."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._parts = 0

    def outline(self, schema: Json) -> dict[str, Json]:
        """Level by level, so that what is cut off is the deepest."""
        whole: dict[str, Json] = {}
        waiting = deque([(schema, whole, 0)])
        while waiting:
            source, outline, depth = waiting.popleft()
            flat = flattened(self._document, source)
            outline |= _own_keywords(flat)
            if depth <= _DEEPEST_DESCRIBED and (description := summary_of(flat.get("description"))):
                outline["description"] = description
            if depth < DEEPEST:
                waiting += [(inner, place, depth + 1) for inner, place in self._inside(flat, outline)]
        return whole

    def _inside(self, flat: dict[str, Json], outline: dict[str, Json]) -> list[tuple[Json, dict[str, Json]]]:
        """Makes an empty place in `outline` for each schema within `flat` that there is room for."""
        room = max(0, MOST_PARTS - self._parts)
        inside: list[tuple[Json, dict[str, Json]]] = []
        if properties := [each for each in islice(object_of(flat.get("properties")).items(), room) if text_of(each[0])]:
            outline["properties"] = {name: {} for name, _ in properties}
            inside += [(inner, outline["properties"][name]) for name, inner in properties]
            required = list_of(flat.get("required"))[:MOST_PARTS]
            # The service gives a `readOnly` one, and it is required only of responses.
            asked = (name for name, inner in properties if name in required and not self._is_read_only(inner))
            outline |= {"required": names} if (names := list(asked)) else {}
            outline |= _further_keys(flat, is_cut=len(properties) < len(flat["properties"]))
        elif room and isinstance(flat.get("items"), dict):
            inside.append((flat["items"], outline.setdefault("items", {})))
        elif 0 < len(choices := list_of(flat.get("oneOf") or flat.get("anyOf"))) <= room:
            outline["anyOf"] = [{} for _ in choices]
            inside += zip(choices, outline["anyOf"], strict=True)
        self._parts += len(inside)
        return inside

    def _is_read_only(self, schema: Json) -> bool:
        return is_true(self._document.object(schema).get("readOnly"))


def flattened(document: Document, schema: Json) -> dict[str, Json]:
    """With its `$ref` followed and its `allOf` joined."""
    target = _without_sole_choice(document, schema)
    if "allOf" not in target:
        return target
    flat: dict[str, Json] = {}
    properties: dict[str, Json] = {}
    required: list[Json] = []
    parts = [target]
    for part in islice(parts, _MOST_JOINED):
        parts += [_without_sole_choice(document, each) for each in list_of(part.get("allOf"))[:_MOST_JOINED]]
        flat = dict(islice(part.items(), 30)) | flat
        properties = dict(islice(object_of(part.get("properties")).items(), MOST_PARTS + 1)) | properties
        required += list_of(part.get("required"))[:MOST_PARTS]
    return flat | {"properties": properties, "required": required}


def _without_sole_choice(document: Document, schema: Json) -> dict[str, Json]:
    """A choice between one schema and null is how 3.1 says `nullable`."""
    target = document.object(schema)
    keyword = "oneOf" if "oneOf" in target else "anyOf"
    choices = list_of(target.get(keyword))[:3]
    real = [each for each in choices if _types_of(document.object(each)) != ["null"]]
    if len(real) != 1 or len(choices) > 2:
        return target
    rest = {key: value for key, value in islice(target.items(), 30) if key != keyword}
    joined = {"allOf": [*real, *list_of(target.get("allOf"))[:_MOST_JOINED]]}
    return rest | joined | ({"nullable": True} if real != choices else {})


def _types_of(flat: dict[str, Json]) -> list[str]:
    if isinstance(given := flat.get("type"), list):
        return [each for each in _TYPES if each in given[: len(_TYPES)]]
    return [given] if given in _TYPES else []


def is_text(flat: dict[str, Json]) -> bool:
    return _types_of(flat) in (["string"], ["string", "null"])


def is_binary(flat: dict[str, Json]) -> bool:
    content = flat.get("contentMediaType") if "contentEncoding" not in flat else None
    is_raw = content is not None and ("type" not in flat or content == "application/octet-stream")
    return is_raw or flat.get("type") == "file" or flat.get("format") == "binary"


def _own_keywords(flat: dict[str, Json]) -> dict[str, Json]:
    outline: dict[str, Json] = {}
    if (types := _types_of(flat)) and not is_binary(flat):
        if (flat.get("nullable") or flat.get("x-nullable")) is True and "null" not in types:
            types.append("null")
        outline["type"] = types[0] if len(types) == 1 else types
    choices = list_of(flat.get("enum", flat.get("const")))
    if 0 < len(choices) <= _MOST_CHOICES and all(map(_is_small, choices)):
        outline["enum"] = choices
    if flat.get("default") is not None and _is_small(flat["default"]):
        outline["default"] = flat["default"]
    return outline


def _further_keys(flat: dict[str, Json], *, is_cut: bool) -> dict[str, Json]:
    """Whether an object may have keys that its outline lacks, where that is known."""
    if is_cut or any(keyword in flat for keyword in ("oneOf", "anyOf", "patternProperties", "discriminator")):
        return {"additionalProperties": True}
    return {"additionalProperties": flat["additionalProperties"] is not False} if "additionalProperties" in flat else {}


def _is_small(value: Json) -> bool:
    return value in (None, "", True, False) or 0 < len(text_of(value)) <= 100
