"""The arguments of a recipe's tool. A client may bring a file's content."""

from stockpot.language import input_schema
from stockpot.values import Json

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_FILE = {
    "type": "object",
    "description": "A file: `name` and `content`, or a stored file's `id`, `name`, `size` and `contentType` unchanged.",
    "properties": {
        "name": {"type": "string"},
        "content": {"type": "string"},
        "encoding": {"type": "string", "enum": ["text", "base64"], "description": "Of `content`; by default text."},
        "contentType": {"type": "string"},
        "id": {"type": "string"},
        "size": {"type": "integer"},
    },
    "required": ["name"],
}


def schema_of(inputs: dict[str, Json] | None) -> dict[str, Json]:
    return ({} if inputs is None else {"$schema": _DIALECT}) | input_schema.schema_of(inputs, _FILE)
