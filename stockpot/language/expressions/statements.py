"""The routine of a whole template: its text, `if`, `for` and `set`."""

from collections.abc import Iterable

from jinja2 import nodes

from stockpot.errors import ExpressionError
from stockpot.language.expressions import operators
from stockpot.language.expressions.filters_encoding import percent_encode
from stockpot.language.expressions.missing import present
from stockpot.language.expressions.routines import Builder, Frame, Routine, Scope
from stockpot.language.expressions.syntax import Template, path_of
from stockpot.language.expressions.variables import names_in
from stockpot.values import Json, preview

_KNOWN_EARLY = ("index", "index0", "first")


def routine_of(template: Template, watched: frozenset[str] = frozenset()) -> Routine:
    if template.only is not None and not template.prelude:
        builder = Builder(Scope(watched=watched))
        return builder.charged(builder.part(template.only))
    tree = template.tree
    targets = [each.target for each in tree.find_all(nodes.Assign)]
    changing = frozenset(each.name for each in targets if isinstance(each, nodes.NSRef))
    # A variable that hides a name has that name's value until it is set.
    hiding = sorted({name for each in targets for name in names_in(each)} & {read.name for read in template.reads})
    start = [nodes.Assign(nodes.Name(name, "store"), nodes.Name(name, "load")) for name in hiding]
    scope = Scope(changing=changing, watched=watched)
    write, scope = _block([*start, *(template.prelude or tree.body)], scope)
    if template.only is None:
        return _text(write, has_variables=bool(targets))
    builder = Builder(scope)
    result = builder.charged(builder.part(template.only))

    def value(frame: Frame) -> Json:
        write(frame)
        return result(frame)

    return value


def _text(write: Routine, *, has_variables: bool) -> Routine:
    def text(frame: Frame) -> str:
        # In a URL, the white space around a `set` is not a start after which values are encoded.
        frame.skips_space = frame.url and has_variables
        write(frame)
        return "".join(frame.written)

    return text


def _block(statements: Iterable[nodes.Node], scope: Scope) -> tuple[Routine, Scope]:
    """With the scope as it is after the last statement."""
    builder = Builder(scope)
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
            case nodes.Assign(target=nodes.NSRef() as target):
                routines.append(_change(builder, target, statement.node))
            case nodes.Assign():
                routines.append(_assignment(builder, statement.target, builder.maybe(statement.node)))
            case nodes.AssignBlock():
                routines.append(_assignment(builder, statement.target, _captured(builder, statement.body)))
    steps = builder.steps + len(routines)

    def write(frame: Frame) -> None:
        frame.budget.step(steps)
        frame.budget.allocate(size)
        for routine in routines:
            routine(frame)

    return write, builder.scope


def _output(builder: Builder, part: nodes.Expr) -> Routine:
    if isinstance(part, nodes.TemplateData):
        data, trimmed = part.data, part.data.lstrip()

        def copy(frame: Frame) -> None:
            if frame.written or not frame.skips_space:
                frame.written.append(data)
            elif trimmed:
                frame.written.append(trimmed)

        return copy
    builder.steps += 1
    value, is_ready = builder.value(part), isinstance(part, nodes.Filter) and part.name in ("safe", "urlencode")
    name = part.node if isinstance(part, nodes.Filter) and part.name == "identifier" else None
    kind, apart = ("identifier", builder.value(name)) if name else ("value", value)

    def write(frame: Frame) -> None:
        if frame.inserted is not None:
            frame.inserted[len(frame.written)] = {kind: frame.budget.hold(apart(frame))}
            frame.written.append("")
            return
        is_encoded = frame.url and frame.written and not is_ready
        frame.written.append(percent_encode(value(frame)) if is_encoded else frame.budget.text(value(frame)))

    return write


def _assignment(builder: Builder, target: nodes.Node, value: Routine) -> Routine:
    names, depth = list(names_in(target)), builder.scope.depth
    builder.steps += 3 * len(names) + 2 * len(list(target.find_all(nodes.Tuple)))
    builder.scope = builder.scope.having(names)
    return lambda frame: frame.rounds[depth].update(_bind(target, value(frame), "set"))


def _change(builder: Builder, target: nodes.NSRef, node: nodes.Node) -> Routine:
    """A namespace is an object. No value is changed in place, so its variable is given another."""
    name, key, depth = target.name, target.attr, builder.scope.bound[target.name]
    builder.steps += 8 + depth // 4
    value = _new_field(builder, target, node)

    def change(frame: Frame) -> None:
        holder = frame.holder_of(name, depth)
        if not holder or not isinstance(holder[name], dict):
            raise ExpressionError(f"`{name}.{key}` cannot be set. Begin with `{{% set {name} = namespace() %}}`.")
        frame.budget.step(len(holder[name]) // 4)
        holder[name] = {**holder[name], key: value(frame)}

    return change


def _new_field(builder: Builder, target: nodes.NSRef, node: nodes.Node) -> Routine:
    if not isinstance(node, nodes.Add) or path_of(node.left) != f"{target.name}.{target.attr}":
        return builder.part(node)
    # The sum takes the place of what was added to, which so need not be paid for again.
    builder.steps += 5
    old, more = builder.value(node.left), builder.part(node.right)
    return lambda frame: operators.calculate(frame.budget, "+", old(frame), more(frame))


def _apart(statements: list[nodes.Node], around: Scope) -> Routine:
    """Statements with a scope of their own."""
    body, _ = _block(statements, around.inner())

    def write(frame: Frame) -> None:
        frame.rounds.append({})
        body(frame)
        frame.rounds.pop()

    return write


def _captured(builder: Builder, statements: list[nodes.Node]) -> Routine:
    builder.steps += 5
    write = _apart(statements, builder.scope)

    def text(frame: Frame) -> str:
        before = frame.written, frame.url, frame.skips_space, frame.inserted
        frame.written, frame.url, frame.skips_space, frame.inserted = [], False, False, None
        write(frame)
        captured = "".join(frame.written)
        frame.written, frame.url, frame.skips_space, frame.inserted = before
        return captured

    return text


def _choice(builder: Builder, statement: nodes.If) -> Routine:
    arms = (statement, *statement.elif_)
    tests = [builder.value(each.test) for each in arms]
    blocks = [_block(body, builder.scope) for body in (*(each.body for each in arms), statement.else_)]
    depth = builder.scope.depth
    builder.scope = builder.scope.having(name for _, end in blocks for name, at in end.bound.items() if at == depth)
    *bodies, otherwise = (body for body, _ in blocks)
    branches = list(zip(tests, bodies, strict=True))

    def write(frame: Frame) -> Json:
        for test, body in branches:
            if test(frame):
                return body(frame)
        return otherwise(frame)

    return write


def _loop(builder: Builder, loop: nodes.For) -> Routine:
    builder.steps += 5
    target, source = loop.target, builder.value(loop.iter)
    parts = [target, *target.find_all((nodes.Name, nodes.Tuple))]
    scope = builder.scope.inner().having(names_in(target))
    depth, tester = scope.depth, Builder(scope)
    test = loop.test and tester.charged(tester.value(loop.test))
    (body, _), otherwise = _block(loop.body, scope.having(["loop"])), _apart(loop.else_, builder.scope)
    reads_position = any("loop" in names_in(each) for each in loop.body)
    # As in Jinja, the test sees what earlier rounds did to a namespace, unless they need to know what is to come.
    is_lazy = loop.test and scope.changing.intersection(names_in(loop.test)) and not any(map(_looks_ahead, loop.body))
    steps = (2 * len(parts) - 1) * (2 if test else 1) + 2 * reads_position

    def write(frame: Frame) -> None:
        items, rounds = source(frame), frame.rounds
        if not isinstance(items, list | dict):
            raise ExpressionError(f"`for` needs a list or an object, but `{path_of(loop.iter)}` is {preview(items)}.")
        frame.budget.step(len(items) * steps)
        rounds.append({})

        def passes(item: Json) -> Json:
            rounds[depth] = _bind(target, item, "for")
            return test and test(frame)

        chosen = list(filter(passes, items)) if test and not is_lazy else items
        count, index = len(chosen), -1
        for index, item in enumerate(filter(passes, chosen) if is_lazy else chosen):
            names = rounds[depth] = _bind(target, item, "for")
            if reads_position:
                last = index == count - 1
                names["loop"] = {"index": index + 1, "index0": index, "first": not index, "last": last, "length": count}
            body(frame)
        rounds.pop()
        if index < 0:
            otherwise(frame)

    return write


def _looks_ahead(node: nodes.Node) -> bool:
    match node:
        case nodes.Getattr(node=nodes.Name(name="loop"), attr=key):
            return key not in _KNOWN_EARLY
        case nodes.Name():
            return node.name == "loop"
    return any(map(_looks_ahead, node.iter_child_nodes()))


def _bind(target: Json, item: Json, statement: str) -> dict[object, Json]:
    if type(target) is nodes.Name:
        return {target.name: item}
    if not isinstance(item, list) or len(item) != len(target.items):
        hint = " For an object, add `| items`." if statement == "for" else ""
        raise ExpressionError(f"`{statement}` cannot split {preview(present(item))} into {len(target.items)}.{hint}")
    names: dict[object, Json] = {}
    for part, each in zip(target.items, item, strict=True):
        names |= _bind(part, each, statement)
    return names
