"""Finds the uses of filters and tests that are wrong whatever the data, from the filters' own signatures.

A written-out argument must be of its parameter's type, and pass the functions that `Annotated` adds to that type.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Literal, NamedTuple, Union, get_args, get_origin

from jinja2 import nodes

from stockpot.errors import ExpressionError, LimitExceeded, StockpotError, suggest
from stockpot.language.expressions import filters
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.filters_collections import WHAT_SLICE_DOES
from stockpot.language.expressions.filters_format import check_format
from stockpot.language.expressions.filters_regex import check_replacement
from stockpot.language.expressions.syntax import Template
from stockpot.language.expressions.variables import is_uuid_call
from stockpot.values import Json, as_text, preview

_COMPUTED = object()
_KINDS: dict[type, tuple[str, tuple[type, ...]]] = {
    str: ("text", (str,)),
    int: ("a whole number", (int,)),
    float: ("a number", (int, float)),
    bool: ("true or false", (int, NoneType)),
    list: ("a list", (list,)),
    dict: ("an object", (dict,)),
    NoneType: ("", (NoneType,)),
}
_CHOOSERS = {"select": 0, "reject": 0, "selectattr": 1, "rejectattr": 1}
"""For the filters that take the name of a test, which argument that is."""


class Misuse(NamedTuple):
    name: str
    line: int
    message: str


def misuses_in(template: Template, budget: Budget) -> list[Misuse]:
    """Once `budget` is spent, arguments such as patterns are no longer tried out."""
    found, token = [], BUDGET.set(budget)
    try:
        for node in template.tree.find_all((nodes.Filter, nodes.Test, nodes.Call)):
            if isinstance(node, nodes.Filter | nodes.Test):
                kind = "filter" if isinstance(node, nodes.Filter) else "test"
                args = [_literal(each) for each in (node.node, *node.args)]
                kwargs = {str(each.key): _literal(each.value) for each in node.kwargs}
                found += [Misuse(node.name, node.lineno, each) for each in _flaws(kind, node.name, args, kwargs)]
            elif is_uuid_call(node):
                continue
            elif isinstance(node, nodes.Call) and not _fits_range([_literal(each) for each in node.args]):
                message = "`range` takes a stop, or a start, a stop and a step, as whole numbers. The step cannot be 0."
                found.append(Misuse("range", node.lineno, message))
    finally:
        BUDGET.reset(token)
    return found


def _literal(node: nodes.Node | None) -> Json:
    match node:
        case nodes.Const():
            return node.value
        case nodes.Neg(node=nodes.Const(value=int(number) | float(number))):
            return -number
        case nodes.List() | nodes.Tuple():
            return []
        case nodes.Dict():
            return {}
    return _COMPUTED


def _fits_range(args: list[Json]) -> bool:
    return 1 <= len(args) <= 3 and args[2:] != [0] and all(each is _COMPUTED or isinstance(each, int) for each in args)


def _flaws(kind: str, name: Json, args: Sequence[Json], kwargs: Mapping[str, Json]) -> Iterator[str]:
    """`args` begins with the value that the filter is applied to."""
    if name is _COMPUTED:
        return
    try:
        function = filters.named(kind, name)
    except ExpressionError as error:
        yield error.message
        return
    if kind == "filter" and (name == "map" or name in _CHOOSERS):
        at = 1 + _CHOOSERS.get(name, 0)
        if len(args) > at:
            yield from _flaws("filter" if name == "map" else "test", args[at], [_COMPUTED, *args[at + 1 :]], kwargs)
            args, kwargs = args[:at], {}
        elif name == "map":
            function = filters.map_fields
        elif kwargs:
            yield f"`{name}` takes no `{next(iter(kwargs))}=`. Write its arguments in order, without their names."
            return
    yield from _signature_flaws(name, _signature(function), args, kwargs)


@cache
def _signature(function: Callable[..., Json]) -> inspect.Signature:
    return inspect.signature(function)


def _signature_flaws(
    name: str, signature: inspect.Signature, args: Sequence[Json], kwargs: Mapping[str, Json]
) -> Iterator[str]:
    subject, *parameters = signature.parameters.values()
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError:
        yield f"`{name}` {_misfit(parameters, args[1:], kwargs)} It is written `{name}{_usage(parameters)}`."
        return
    flaws = []
    for key, value in given.items():
        parameter = signature.parameters[key]
        what = "applied to" if parameter is subject else "given" if _is_many(parameter) else f"given `{key}` as"
        for each in value if _is_many(parameter) else [value]:
            if each is not _COMPUTED and (flaw := _flaw(parameter.annotation, each, f"`{name}` is {what}", name)):
                flaws.append(flaw)
    if name == "regex_replace" and not flaws and _COMPUTED not in (given["pattern"], given["new"]):
        flaws += filter(None, [_objection(name, check_replacement, given["pattern"], given["new"])])
    if name == "format" and not flaws and isinstance(args[0], str):
        flaws += filter(None, [_objection(name, check_format, args[0], len(args) - 1)])
    if name == "slice" and not flaws and len(args) > 2 and type(args[2]) is int and args[2]:
        flaws.append(f"{WHAT_SLICE_DOES} To fill the short columns with {args[2]}, write `fill_with={args[2]}`.")
    yield from flaws


def _is_many(parameter: inspect.Parameter) -> bool:
    return parameter.kind is parameter.VAR_POSITIONAL


def _misfit(parameters: list[inspect.Parameter], args: Sequence[Json], kwargs: Mapping[str, Json]) -> str:
    names = [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    in_order = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD][: len(args)]
    for key in kwargs:
        if key not in names:
            return f"has no argument `{key}`.{suggest(key, names)}"
        if key in in_order:
            return f"is given `{key}` twice."
    for each in parameters:
        if each.default is each.empty and not _is_many(each) and each.name not in (*in_order, *kwargs):
            return f"needs the argument `{each.name}`."
    return "is given too many arguments."


def _usage(parameters: list[inspect.Parameter]) -> str:
    def written(each: inspect.Parameter) -> str:
        if each.default is not each.empty:
            return f"{each.name}={'none' if each.default is None else preview(each.default)}"
        return "…" if _is_many(each) else f"{each.name}=…" if each.kind is each.KEYWORD_ONLY else each.name

    shown = [written(each) for each in parameters if each.kind is not each.VAR_KEYWORD]
    return f"({', '.join(shown)})" if shown else ""


def _flaw(shape: Json, value: Json, subject: str, name: str) -> str | None:
    shape, *checks = get_args(shape) if hasattr(shape, "__metadata__") else (shape,)
    shown = _KINDS[type(value)][0] if isinstance(value, list | dict) else preview(value)
    origin: Json = get_origin(shape)
    if origin is Literal:
        choices = get_args(shape)
        return (
            None
            if value in choices
            else f"{subject} {shown}, which it does not know.{suggest(as_text(value), choices)}"
        )
    options = get_args(shape) if origin in (Union, UnionType) else (shape,)
    kinds = [_KINDS.get(get_origin(option) or option, ("", (object,))) for option in options]
    if not any(isinstance(value, types) for _, types in kinds):
        return f"{subject} {shown}, but needs {' or '.join(word for word, _ in kinds if word)}."
    return next(filter(None, (_objection(name, check, value) for check in checks if value is not None)), None)


def _objection(name: str, check: Callable[..., Json], *values: Json) -> str | None:
    try:
        check(*values)
    except LimitExceeded:
        return None
    except StockpotError as error:
        return error.message if error.message.startswith(f"`{name}`") else f"`{name}` would fail: {error.message}"
    return None
