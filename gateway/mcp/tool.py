"""What a tool is, and how a function with a model of its arguments becomes one."""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import asdict, dataclass, field
from typing import Literal, Self, TypeVar, get_type_hints

from pydantic import ValidationError
from pydantic.json_schema import GenerateJsonSchema

from gateway.bodies import Body
from gateway.mcp.asker import Asker
from stockpot.errors import Invalid, Problem, StockpotError
from stockpot.store.keys import Scope
from stockpot.values import Json, dotted
from stockpot.values.validation import explain, keys_of

Arguments = TypeVar("Arguments", bound=Body)
Effect = Literal["none", "stores", "any"]

_MOST_PROBLEMS = 50


@dataclass(frozen=True)
class Answer:
    content: dict[str, Json]
    is_error: bool = False
    about: dict[str, str] = field(default_factory=dict)
    """For programs, beside the content, which may be a recipe's own."""

    @classmethod
    def refusing(cls, error: StockpotError) -> Self:
        """With the `code` and the `errors` of the API's problem document."""
        problems = error.problems[:_MOST_PROBLEMS] if isinstance(error, Invalid) else []
        listed = {"errors": list(map(asdict, problems))} if problems else {}
        return cls({"code": error.code, "message": error.message, **listed}, is_error=True)


@dataclass(frozen=True)
class Tool:
    name: str
    description: str
    schema: dict[str, Json]
    scope: Scope
    effect: Effect
    call: Callable[[Asker, dict[str, Json]], Awaitable[Answer]]


def tool(scope: Scope, effect: Effect = "none") -> Callable[[Callable[[Asker, Arguments], Awaitable[Answer]]], Tool]:
    """The function's name and docstring are the tool's, and the type of its `given` checks the arguments."""

    def decorate(function: Callable[[Asker, Arguments], Awaitable[Answer]]) -> Tool:
        model: type[Arguments] = get_type_hints(function)["given"]

        async def call(asker: Asker, arguments: dict[str, Json]) -> Answer:
            return await function(asker, _read(model, arguments))

        description = " ".join((inspect.getdoc(function) or "").split())
        schema = {"properties": {}, **model.model_json_schema(schema_generator=_Plain)}
        del schema["title"]
        return Tool(function.__name__, description, schema, scope, effect, call)

    return decorate


def _read(model: type[Arguments], arguments: dict[str, Json]) -> Arguments:
    try:
        return model.model_validate(arguments)
    except ValidationError as invalid:
        at, found = ("arguments",), invalid.errors()[:_MOST_PROBLEMS]
        raise Invalid([Problem(dotted(each["loc"]), explain(each, at, keys_of(model))) for each in found]) from None


class _Plain(GenerateJsonSchema):
    """Some providers refuse a tool whose schema has `anyOf` with null, and titles only cost a model tokens."""

    def nullable_schema(self, schema: Json) -> Json:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Json) -> Json:
        is_unset = schema.get("default") is None
        return self.generate_inner(schema["schema"]) if is_unset else super().default_schema(schema)

    def field_title_should_be_set(self, schema: Json) -> bool:
        return False
