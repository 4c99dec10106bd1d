"""What a node's `with` may hold for an operation."""

from stockpot.language.catalogue import Evaluates
from stockpot.language.operations import Operation
from stockpot.openapi.media import Body
from stockpot.openapi.parameters import Declared
from stockpot.openapi.requests import PASSED_ON
from stockpot.openapi.schemas import Outliner
from stockpot.values import Json

# These repeat what `http` says of itself, in fewer words, as every operation has them. A test holds the two together.
DEFAULTS: dict[str, Json] = {"response": "body", "ok": "2xx"}
EVALUATES = {"paginate": Evaluates(keys=("next", "items"), names=("body", "headers", "page"))}

_STATUS = {"type": ["integer", "string"], "pattern": r"^[1-5](xx|\d\d)$"}
_OF_HTTP: dict[str, Json] = {
    "connection": {"type": ["string", "null"], "description": "Its `baseUrl` replaces the document's server."},
    "headers": {"type": ["object", "null"], "description": "Further headers."},
    "query": {"type": ["object", "null"], "description": "Further fields of the query."},
    "response": {"type": "string", "enum": ["body", "full", "file"], "default": "body", "description": "What to give."},
    "ok": {
        "anyOf": [_STATUS, {"type": "array", "items": _STATUS}],
        "default": "2xx",
        "description": "The statuses that count as success.",
    },
    "paginate": {"anyOf": [{"$ref": "#/$defs/Paginate"}, {"type": "null"}], "description": "Fetches all the pages."},
}
_PAGINATE = {
    "type": "object",
    "properties": {
        "next": {"type": ["string", "object", "null"]},
        "items": {"type": "string", "default": "body"},
        "max": {"type": "integer", "minimum": 1, "maximum": 100_000, "default": 1_000},
    },
    "additionalProperties": False,
}
_PRECEDENCE = ("path", "query", "form", "header", "cookie")


def by_setting(declared: list[Declared], has_body: bool) -> dict[str, Declared]:
    """A name that is taken gets its location before it, as in `query.id`."""
    taken = {*PASSED_ON, *["body"] * has_body}
    named = {}
    for each in sorted(declared, key=lambda each: _PRECEDENCE.index(each.parameter.location)):
        setting = each.parameter.name
        while setting in taken or setting in named:
            setting = f"{each.parameter.location}.{setting}"
        named[setting] = each
    return named


def schema_of(operation: Operation, named: dict[str, Declared], body: Body | None, outliner: Outliner) -> Json:
    properties = {key: _setting(outliner.outline(each.schema), each.description) for key, each in named.items()}
    required = [key for key, each in named.items() if each.parameter.required]
    if body:
        properties["body"] = _setting(outliner.outline(body.schema), body.description)
    properties |= {key: schema for key, schema in _OF_HTTP.items() if key not in properties}
    required += ["body"] * operation.needs_body + ["connection"] * (operation.server is None)
    return {
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": False,
        "$defs": {"Paginate": _PAGINATE},
    }


def _setting(outline: dict[str, Json], description: str) -> dict[str, Json]:
    """The outline is one choice and anything is the other: services take much that their documents rule out."""
    notes = {key: outline.pop(key) for key in ("description", "default") if key in outline}
    return ({"anyOf": [outline, {}]} if outline else {}) | notes | ({"description": description} if description else {})
