"""The `@component` decorator: a function, and the description of it that recipes are checked against."""

import inspect
import re
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar, overload

from pydantic import BaseModel, ConfigDict, Field, PydanticUserError, TypeAdapter, create_model

from stockpot.errors import ComponentError, suggest
from stockpot.language.catalogue import Binds, Category, Check, ComponentSpec, Evaluates, Extra, Verbatim
from stockpot.language.controls import CONTROLS, FREE_NAMES
from stockpot.values import Json
from stockpot.values.validation import parse_settings

F = TypeVar("F", bound=Callable[..., Any])
M = TypeVar("M")

_ATTRIBUTE = "__stockpot_component__"
_IS_URL = object()
_IS_CONNECTION = object()

Url = Annotated[str, _IS_URL]
"""A text setting in which the values that a recipe inserts after the start are percent-encoded."""

Connection = Annotated[str, _IS_CONNECTION]
"""A setting that names a connection, for `ctx.connection`. A recipe that is not stored then needs an `admin` key."""


@dataclass(frozen=True)
class Component:
    spec: ComponentSpec
    function: Callable[..., Any]
    takes_context: bool
    _model: type[BaseModel]
    _parameters: dict[str, str]

    def arguments(self, settings: Json) -> dict[str, Any]:
        """The function's arguments, from a node's rendered `with`. What is not given is left to its default."""
        parsed = parse_settings(self._model, settings)
        for _, message in self.spec.missing_extras(settings):
            raise ComponentError(message, code="missing_extra")
        given = parsed.model_fields_set
        named = {name: getattr(parsed, field) for field, name in self._parameters.items() if field in given}
        return named | (parsed.model_extra or {})


@overload
def component(function: F, /) -> F: ...
@overload
def component(
    *,
    name: str | None = None,
    category: Category = "processor",
    data: bool = True,
    pure: bool = False,
    check: Check | None = None,
    extras: Sequence[str | Extra] = (),
) -> Callable[[F], F]: ...
def component(
    function: F | None = None,
    /,
    *,
    name: str | None = None,
    category: Category = "processor",
    data: bool = True,
    pure: bool = False,
    check: Check | None = None,
    extras: Sequence[str | Extra] = (),
) -> F | Callable[[F], F]:
    """Offer a function, `async` or plain, to recipes. It stays an ordinary function.

    Its parameters are the node's `with`; a trailing `_` is dropped, so `from_` is `from`. A parameter named `ctx`
    receives a `Context`. With `data=False`, `ctx.data` is not sent along, which keeps large values out of history.
    `pure=True` says that it reaches nothing outside, so `stockpot test` runs it in place of asking for a mock.

    `check` lets `stockpot validate` warn of mistakes. It gets the `with` as written, with `...` for each expression,
    and yields `(setting, message)`, or `(setting, message, line, column)` for a place within the setting's text.

    `extras` names those of Stockpot's extras that it needs, so that a recipe is refused where one is not installed.
    """

    def decorate(function: F) -> F:
        made = _describe(function, name or function.__name__, category, data, pure)
        made.spec.check = check
        made.spec.extras = _needed([extras] if isinstance(extras, str | Extra) else extras, made.spec)
        setattr(function, _ATTRIBUTE, made)
        return function

    return decorate(function) if function else decorate


def described(
    *, pure_without: Sequence[str] = (), runs_programs: bool = False, converses: bool = False
) -> Callable[[F], F]:
    """Above `@component`: what only a built-in one says of itself. `ComponentSpec` explains each."""

    def decorate(function: F) -> F:
        spec: ComponentSpec = getattr(function, _ATTRIBUTE).spec
        spec.pure_without, spec.runs_programs, spec.converses = list(pure_without), runs_programs, converses
        return function

    return decorate


def component_of(candidate: object) -> Component | None:
    return vars(candidate).get(_ATTRIBUTE) if inspect.isfunction(candidate) else None


def _describe(function: Callable[..., Any], name: str, category: Category, data: bool, pure: bool) -> Component:
    is_taken = name in CONTROLS and name not in FREE_NAMES
    if is_taken or not re.fullmatch(r"(?!stockpot\.)[A-Za-z_][\w.-]{0,99}", name, re.ASCII):
        raise ValueError(f"A component cannot be named `{name}`. Pass another, as in @component(name='my_{name}').")
    signature = inspect.signature(function).parameters
    hints = typing.get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {}
    parameters: dict[str, str] = {}
    urls, connections, marked = [], [], {}
    for parameter in signature.values():
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL):
            raise TypeError(f"The component `{name}` is called with keywords, so it cannot take `{parameter}`.")
        if parameter.name == "ctx" or parameter.kind is parameter.VAR_KEYWORD:
            continue
        # Fields get neutral names, since `json`, `schema` or `copy` would hide pydantic's own attributes.
        field, key, hint = f"field_{len(fields)}", parameter.name.removesuffix("_"), hints.get(parameter.name, Any)
        parameters[field] = parameter.name
        if parameter.default is parameter.empty:
            fields[field] = (hint, Field(alias=key))
        else:
            fields[field] = (hint, Field(alias=key, default=None if parameter.default is ... else parameter.default))
        marked[key] = getattr(hint, "__metadata__", ())
        if _IS_URL in marked[key]:
            urls.append(key)
        if Connection in (hint, *typing.get_args(hint)):
            connections.append(key)
    takes_more = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.values())
    config = ConfigDict(extra="allow" if takes_more else "forbid", coerce_numbers_to_str=True)
    model = create_model(name, __config__=config, **fields)
    schema = model.model_json_schema()
    unset = {name.removesuffix("_") for name, parameter in signature.items() if parameter.default is ...}
    spec = ComponentSpec(
        name=name,
        category=category,
        description=inspect.getdoc(function) or "",
        settings=schema,
        defaults={
            key: each["default"] for key, each in schema["properties"].items() if "default" in each and key not in unset
        },
        reads_data=data and "ctx" in signature,
        urls=urls,
        connections=connections,
        evaluates=_marked_with(Evaluates, marked),
        verbatim=_marked_with(Verbatim, marked),
        binds=_marked_with(Binds, marked),
        pure=pure,
        output=_output_schema(hints.get("return", Any)),
    )
    return Component(spec, function, "ctx" in signature, model, parameters)


def _marked_with(kind: type[M], marked: dict[str, Sequence[object]]) -> dict[str, M]:
    return {key: mark for key, marks in marked.items() for mark in marks if isinstance(mark, kind)}


def _needed(extras: Sequence[str | Extra], spec: ComponentSpec) -> list[Extra]:
    needed = [Extra(each) if isinstance(each, str) else each for each in extras]
    for key, values in (item for extra in needed for item in extra.when.items()):
        if key not in spec.settings["properties"]:
            hint = suggest(key, spec.settings["properties"])
            raise ValueError(f"An extra of `{spec.name}` depends on `{key}`, which is not one of its settings.{hint}")
        if not isinstance(values, list):
            raise TypeError(f"An extra of `{spec.name}` needs a list of values, as in when={{{key!r}: [{values!r}]}}.")
    return needed


def _output_schema(hint: Any) -> dict[str, Json]:
    """What recipes are checked against. A type that has no schema declares nothing."""
    if typing.is_typeddict(hint):  # before Python 3.12, pydantic takes only the one from typing_extensions
        return {"type": "object", "properties": {name: {} for name in typing.get_type_hints(hint)}}
    try:
        return TypeAdapter(hint).json_schema(mode="serialization")
    except PydanticUserError:
        return {}
