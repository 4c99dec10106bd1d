"""Walks a template's tree."""

from collections.abc import Iterable, Mapping

from jinja2 import TemplateRuntimeError, nodes

from stockpot.errors import ExpressionError, StockpotError, suggest
from stockpot.language.expressions import filters, operators
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.missing import Missing, look_up, present
from stockpot.language.expressions.syntax import is_template, parse, path_of
from stockpot.values import Json, as_text, is_number, preview


def render(template: Json, names: Mapping[str, Json], budget: Budget | None = None, *, url: bool = False) -> Json:
    """`template` with each expression in it replaced by its value. Values are never evaluated in turn.

    With `url`, what is inserted after the start of a text is percent-encoded.
    """
    budget = budget or Budget()
    if isinstance(template, dict):
        return {key: render(item, names, budget) for key, item in template.items()}
    if isinstance(template, list):
        return [render(item, names, budget) for item in template]
    if not is_template(template):
        return template
    parsed = parse(template)
    evaluator = _Evaluator(names, budget, url, [])
    try:
        if parsed.only is not None:
            return budget.hold(evaluator.value(parsed.only))
        evaluator.write(parsed.tree.body)
    except StockpotError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError, TemplateRuntimeError) as error:
        raise ExpressionError(f"{preview(template)} failed: {error}.") from None
    return "".join(evaluator.written)


class _Evaluator:
    def __init__(self, names: Mapping[str, Json], budget: Budget, url: bool, written: list[str]) -> None:
        self._names = names
        self._budget = budget
        self._url = url
        self.written = written

    def write(self, statements: Iterable[nodes.Node]) -> None:
        for statement in statements:
            match statement:
                case nodes.Output():
                    for part in statement.nodes:
                        self.written.append(self._budget.hold(self._text(part)))
                case nodes.If():
                    taken = next((each for each in (statement, *statement.elif_) if self.value(each.test)), None)
                    self.write(statement.else_ if taken is None else taken.body)
                case nodes.For():
                    self._write_each(statement)

    def _text(self, part: nodes.Expr) -> str:
        value = self.value(part)
        is_ready = isinstance(part, nodes.TemplateData) or (
            isinstance(part, nodes.Filter) and part.name in ("safe", "urlencode")
        )
        return filters.percent_encode(value) if self._url and self.written and not is_ready else as_text(value)

    def _write_each(self, loop: nodes.For) -> None:
        items = self.value(loop.iter)
        if not isinstance(items, list | dict):
            raise ExpressionError(f"`for` needs a list or an object, but `{path_of(loop.iter)}` is {preview(items)}.")
        self._budget.step(len(items))
        rounds = [_bind(loop.target, item) for item in items]
        rounds = [names for names in rounds if loop.test is None or self._inside(names).value(loop.test)]
        for index, names in enumerate(rounds):
            last = index == len(rounds) - 1
            position = {"index": index + 1, "index0": index, "first": index == 0, "last": last, "length": len(rounds)}
            self._inside({**names, "loop": position}).write(loop.body)
        if not rounds:
            self.write(loop.else_)

    def _inside(self, names: Mapping[str, Json]) -> "_Evaluator":
        return _Evaluator({**self._names, **names}, self._budget, self._url, self.written)

    def value(self, node: nodes.Node) -> Json:
        return present(self._maybe(node))

    def _maybe(self, node: nodes.Node) -> Json:
        """The node's value, which may be `Missing`."""
        budget = self._budget
        budget.step()
        match node:
            case nodes.Name(name=name):
                if name in self._names:
                    return self._names[name]
                return Missing(lambda: f"There is no `{name}` here.{suggest(name, self._names)}")
            case nodes.Getattr(node=owner):
                return look_up(self._maybe(owner), node.attr, lambda: path_of(owner))
            case nodes.Const(value=value) | nodes.TemplateData(data=value):
                return value
            case nodes.Getitem(arg=nodes.Slice(start=start, stop=stop, step=step)):
                bounds = (None if bound is None else self.value(bound) for bound in (start, stop, step))
                return budget.hold(self.value(node.node)[slice(*bounds)])
            case nodes.Getitem(node=owner):
                return look_up(self._maybe(owner), self.value(node.arg), lambda: path_of(owner))
            case nodes.Filter(node=nodes.Expr() as subject) | nodes.Test(node=subject):
                call = filters.JINJA.call_filter if isinstance(node, nodes.Filter) else filters.JINJA.call_test
                args = [self._maybe(argument) for argument in node.args]
                kwargs = {str(keyword.key): self._maybe(keyword.value) for keyword in node.kwargs}
                return filters.apply(budget, call, node.name, self._maybe(subject), args, kwargs)
            case nodes.List() | nodes.Tuple():
                return [budget.hold(self.value(item)) for item in node.items]
            case nodes.Dict():
                return {as_text(self.value(pair.key)): budget.hold(self.value(pair.value)) for pair in node.items}
            case nodes.CondExpr():
                branch = node.expr1 if self.value(node.test) else node.expr2
                return "" if branch is None else self._maybe(branch)
            case nodes.Call():
                numbers = range(*(self.value(argument) for argument in node.args))
                budget.step(len(numbers[: 10**9]) // 4)
                return list(numbers)
        return self._operate(node)

    def _operate(self, node: nodes.Node) -> Json:
        match node:
            case nodes.And():
                return self.value(node.left) and self._maybe(node.right)
            case nodes.Or():
                return self.value(node.left) or self._maybe(node.right)
            case nodes.Not():
                return not self.value(node.node)
            case nodes.UnaryExpr():
                operand = self.value(node.node)
                if not is_number(operand):
                    raise ExpressionError(f"`{node.operator}` needs a number, not {preview(operand)}.")
                return -operand if node.operator == "-" else operand
            case nodes.BinExpr():
                return operators.calculate(self._budget, node.operator, self.value(node.left), self.value(node.right))
            case nodes.Concat():
                return "".join(self._budget.hold(as_text(self.value(part))) for part in node.nodes)
            case nodes.Compare():
                left = self.value(node.expr)
                for operand in node.ops:
                    right = self.value(operand.expr)
                    if not operators.compare(self._budget, operand.op, left, right):
                        return False
                    left = right
                return True
        raise ExpressionError(f"`{type(node).__name__}` is not supported in this place.")


def _bind(target: nodes.Node, item: Json) -> dict[str, Json]:
    if isinstance(target, nodes.Name):
        return {target.name: item}
    parts = list(target.iter_child_nodes())
    if not isinstance(item, list) or len(item) != len(parts):
        raise ExpressionError(f"`for` cannot split {preview(item)} into {len(parts)}. For an object, add `| items`.")
    return {name: value for part, each in zip(parts, item, strict=True) for name, value in _bind(part, each).items()}
