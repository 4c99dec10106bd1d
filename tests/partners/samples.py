"""Settings that fill in all of an operation. They come from the document itself, not from what Stockpot made of it."""

import re
from functools import cache, reduce

from hypothesis import find, settings, strategies

_FORMATS = {
    "date": "2026-01-02",
    "date-time": "2026-01-02T03:04:05Z",
    "email": "someone@example.com",
    "uri": "https://example.com/a?b=c&d=e",
    "url": "https://example.com/a?b=c&d=e",
    "uuid": "123e4567-e89b-42d3-a456-426614174000",
    "byte": "c291cA==",
}
_AWKWARD = "a&b=c/d?e#f+é"
_DEEPEST = 6


class Samples:
    def __init__(self, document, file):
        self._document, self._file = document, file

    def settings(self, operation):
        item = self._document["paths"][operation.path]
        written = item[operation.method.lower()]
        listed = map(self._resolved, item.get("parameters", []) + written.get("parameters", []))
        declared = {(each["in"].removesuffix("Data"), each["name"]): each for each in listed}
        values = {
            setting: self._value(declared[each.location, each.name], "plain" if each.location == "header" else _AWKWARD)
            for setting, each in operation.parameters.items()
        }
        content = self._resolved(written.get("requestBody", {})).get("content", {})
        bodies = [each for each in declared.values() if each["in"] == "body"]
        if body := content.get(operation.media_type) or next(iter(bodies), None):
            # Prism takes a part for a piece of a URL, and refuses it for any reserved character.
            values["body"] = self._value(body, "plain" if "multipart" in operation.media_type else _AWKWARD)
        return values

    def credentials(self, operation):
        """Made-up ones for the first way in that the operation has, each as its location, name and value."""
        written = self._document["paths"][operation.path][operation.method.lower()]
        schemes = self._document.get("securityDefinitions") or self._document.get("components", {}).get(
            "securitySchemes"
        )
        for name in next(iter(written.get("security", self._document.get("security", []))), {}):
            if (scheme := schemes[name])["type"] == "apiKey":
                yield scheme["in"], scheme["name"], "key"
            elif scheme.get("scheme", scheme["type"]) == "basic":
                yield "header", "Authorization", "Basic dXNlcjpwYXNz"
            else:
                yield "header", "Authorization", "Bearer token"

    def _resolved(self, value):
        while "$ref" in value:
            value = reduce(dict.get, value["$ref"].split("/")[1:], self._document)
        return value

    def _value(self, owner, text):
        return self._sample(owner.get("schema", owner), text, 0)

    def _sample(self, schema, text, depth):
        schema = self._resolved(schema)
        kind = schema.get("type", "object" if "properties" in schema else "string")
        if parts := schema.get("allOf"):
            return reduce(dict.__or__, (self._sample(each, text, depth) for each in parts))
        if choices := schema.get("oneOf") or schema.get("anyOf"):
            return self._sample(choices[0], text, depth)
        if "enum" in schema:
            return schema["enum"][0]
        if kind == "file" or (schema.get("format") == "binary" and depth == 0):
            return self._file
        if kind == "object":
            fields = schema.get("properties", {}) if depth < _DEEPEST else {}
            asked = {name: each for name, each in fields.items() if not self._resolved(each).get("readOnly")}
            return {name: self._sample(each, text, depth + 1) for name, each in asked.items()}
        if kind == "array":
            return [self._sample(schema.get("items", {}), text, depth + 1)] * min(2, schema.get("maxItems", 2))
        if kind in ("integer", "number"):
            return schema.get("minimum", schema.get("maximum", 7 if kind == "integer" else 1.5))
        if kind == "boolean":
            return True
        if "pattern" in schema:
            return _matching(schema["pattern"], schema.get("minLength", 1))
        return _FORMATS.get(
            schema.get("format"), text.ljust(schema.get("minLength", 0), "x")[: schema.get("maxLength")]
        )


@cache
def _matching(pattern, shortest):
    texts = strategies.from_regex(re.compile(pattern, re.ASCII), fullmatch=True)
    return find(texts, lambda text: len(text) >= shortest, settings=settings(derandomize=True, database=None))
