"""The routine of a whole template: its text, `if` and `for`."""

from collections.abc import Iterable, Mapping
from functools import partial

from jinja2 import nodes

from stockpot.errors import ExpressionError
from stockpot.language.expressions.filters_encoding import percent_encode
from stockpot.language.expressions.routines import Builder, Frame, Routine
from stockpot.language.expressions.syntax import Template, path_of
from stockpot.values import Json, preview


def routine_of(template: Template) -> Routine:
    if template.only is not None:
        builder = Builder({}, 0)
        return builder.charged(builder.part(template.only))
    write = _block(template.tree.body, {}, 0)

    def text(frame: Frame) -> str:
        write(frame)
        return "".join(frame.written)

    return text


def _block(statements: Iterable[nodes.Node], bound: Mapping[str, int], depth: int) -> Routine:
    builder = Builder(bound, depth)
    routines: list[Routine] = []
    size = 0
    for statement in statements:
        match statement:
            case nodes.Output():
                routines += [_output(builder, part) for part in statement.nodes]
                size += sum(len(part.data) for part in statement.nodes if isinstance(part, nodes.TemplateData))
            case nodes.If():
                routines.append(_choice(builder, statement))
            case nodes.For():
                routines.append(_loop(builder, statement))
    steps = builder.steps + len(routines)

    def write(frame: Frame) -> None:
        frame.budget.step(steps)
        frame.budget.allocate(size)
        for routine in routines:
            routine(frame)

    return write


def _output(builder: Builder, part: nodes.Expr) -> Routine:
    if isinstance(part, nodes.TemplateData):
        data = part.data
        return lambda frame: frame.written.append(data)
    builder.steps += 1
    value, is_ready = builder.value(part), isinstance(part, nodes.Filter) and part.name in ("safe", "urlencode")

    def write(frame: Frame) -> None:
        is_encoded = frame.url and frame.written and not is_ready
        frame.written.append(percent_encode(value(frame)) if is_encoded else frame.budget.text(value(frame)))

    return write


def _choice(builder: Builder, statement: nodes.If) -> Routine:
    block = partial(_block, bound=builder.bound, depth=builder.depth)
    branches = [(builder.value(each.test), block(each.body)) for each in (statement, *statement.elif_)]
    otherwise = block(statement.else_)

    def write(frame: Frame) -> Json:
        for test, body in branches:
            if test(frame):
                return body(frame)
        return otherwise(frame)

    return write


def _loop(builder: Builder, loop: nodes.For) -> Routine:
    builder.steps += 5
    depth, target, source = builder.depth + 1, loop.target, builder.value(loop.iter)
    parts = [target, *target.find_all((nodes.Name, nodes.Tuple))]
    bound = {**builder.bound, **{each.name: depth for each in parts if isinstance(each, nodes.Name)}}
    tester = Builder(bound, depth)
    test = loop.test and tester.charged(tester.value(loop.test))
    body, otherwise = _block(loop.body, {**bound, "loop": depth}, depth), _block(loop.else_, builder.bound, depth - 1)
    reads_position = any(name.name == "loop" for each in loop.body for name in each.find_all(nodes.Name))
    steps = (2 * len(parts) - 1) * (2 if test else 1) + 2 * reads_position

    def write(frame: Frame) -> None:
        items, rounds = source(frame), frame.rounds
        if not isinstance(items, list | dict):
            raise ExpressionError(f"`for` needs a list or an object, but `{path_of(loop.iter)}` is {preview(items)}.")
        frame.budget.step(len(items) * steps)
        rounds.append({})

        def passes(item: Json) -> Json:
            rounds[depth] = _bind(target, item)
            return test and test(frame)

        chosen = list(filter(passes, items)) if test else items
        count = len(chosen)
        for index, item in enumerate(chosen):
            names = rounds[depth] = _bind(target, item)
            if reads_position:
                last = index == count - 1
                names["loop"] = {"index": index + 1, "index0": index, "first": not index, "last": last, "length": count}
            body(frame)
        rounds.pop()
        if not count:
            otherwise(frame)

    return write


def _bind(target: Json, item: Json) -> dict[object, Json]:
    if type(target) is nodes.Name:
        return {target.name: item}
    if not isinstance(item, list) or len(item) != len(target.items):
        count = len(target.items)
        raise ExpressionError(f"`for` cannot split {preview(item)} into {count}. For an object, add `| items`.")
    names: dict[object, Json] = {}
    for part, each in zip(target.items, item, strict=True):
        names |= _bind(part, each)
    return names
