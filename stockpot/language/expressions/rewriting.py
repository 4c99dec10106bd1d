"""Turns spellings that Jinja's users know into the few constructs that the rest of the package handles."""

from jinja2 import nodes
from jinja2.visitor import NodeTransformer

from stockpot.errors import ExpressionError

_METHODS = {"startswith": "startswith", "endswith": "endswith", "format": "fill"}
_BLOCK_TEXT = "(the block's text)"  # which no recipe can write as a name


class Rewriter(NodeTransformer):
    def visit_Call(self, call: nodes.Call) -> nodes.Node:
        self.generic_visit(call)
        match call:
            case nodes.Call(node=nodes.Getattr(node=subject, attr=method)) if method in _METHODS:
                arguments = call.args, call.kwargs, call.dyn_args, call.dyn_kwargs
                return nodes.Filter(subject, _METHODS[method], *arguments, lineno=call.lineno)
            case nodes.Call(node=nodes.Name(name="namespace")):
                if call.args or call.dyn_args or call.dyn_kwargs:
                    raise ExpressionError("`namespace` takes only named values, as in `namespace(total=0)`.")
                return nodes.Dict([nodes.Pair(nodes.Const(each.key), each.value) for each in call.kwargs])
        return call

    def visit_Mod(self, remainder: nodes.Mod) -> nodes.Node:
        self.generic_visit(remainder)
        match remainder:
            case nodes.Mod(left=nodes.Const(value=str(pattern)), right=right) if "%" in pattern:
                values = right.items if isinstance(right, nodes.Tuple) else [right]
                return nodes.Filter(remainder.left, "format", values, [], None, None, lineno=remainder.lineno)
        return remainder

    def visit_AssignBlock(self, block: nodes.AssignBlock) -> list[nodes.Node]:
        """The text is kept under a name of its own, and a plain `set` applies the filters to that."""
        self.generic_visit(block)
        text = nodes.Name(_BLOCK_TEXT, "load")
        first = block.filter
        while first and isinstance(first.node, nodes.Filter):
            first = first.node
        if first:
            first.node = text
        return [
            nodes.AssignBlock(nodes.Name(_BLOCK_TEXT, "store"), None, block.body),
            nodes.Assign(block.target, block.filter or text),
        ]
