"""Settings that the engine leaves as written: a script, or expressions over names that only the component has."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from jinja2 import nodes
from jinja2.visitor import NodeTransformer

from stockpot.errors import ExpressionError
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.expressions import Budget, is_template, parse, render
from stockpot.language.expressions.evaluate import run
from stockpot.language.expressions.filters import FORGIVING
from stockpot.language.expressions.routines import Frame, Routine
from stockpot.language.expressions.statements import routine_of
from stockpot.language.header_names import miscased_headers
from stockpot.language.report import Report
from stockpot.language.settings_check import check_object
from stockpot.values import Json, Path, dotted, dumps, preview


def set_aside(report: Report, spec: ComponentSpec, settings: dict[str, Json], path: Path) -> dict[str, Json]:
    """Checks them, and gives the settings in a form of which the engine's rendering leaves them as written."""
    settings = dict(settings)
    for setting, evaluates in spec.evaluates.items():
        written, at = settings.get(setting), (*path, setting)
        if isinstance(written, dict):
            check_object(report, spec, setting, written, at)
            settings[setting] = {
                key: _quoted(report, value, (*at, key), evaluates.names) if key in evaluates.keys else value
                for key, value in written.items()
            }
        elif is_template(written) or isinstance(written, list):  # a value must never come to be evaluated
            report.error(at, f"{dotted(at)} holds expressions of its own, so write it out as an object.")
    for setting, verbatim in spec.verbatim.items():
        for key, values in verbatim.when.items():
            if is_template(choice := settings.get(key)):
                report.error((*path, key), f"{dotted((*path, key))} says how `{setting}` is read, so write it out.")
            elif choice in values and is_template(settings.get(setting)):
                settings[setting] = _as_constant(settings[setting])
    return settings


def _as_constant(text: str) -> str:
    return f"{{{{ {dumps(text)} }}}}"


def _quoted(report: Report, value: Json, path: Path, names: tuple[str, ...]) -> Json:
    if isinstance(value, dict):
        return {key: _quoted(report, item, (*path, key), names) for key, item in value.items()}
    if isinstance(value, list):
        return [_quoted(report, item, (*path, index), names) for index, item in enumerate(value)]
    if not isinstance(value, str):
        return value
    if flaw := _flaw(value, names):
        report.error(path, f"{dotted(path)}{flaw}")
    return _as_constant(value) if is_template(value) else value


def _flaw(written: str, names: tuple[str, ...]) -> str | None:
    try:
        template = parse(_braced(written))
    except ExpressionError as error:
        return f": {error.message}"
    if template.only is None:
        return f" is {preview(written)}, but should be one expression, such as `{names[0]}.data`."
    if unknown := next((read.name for read in template.reads if read.name not in names), None):
        hint = " For null, write `none`." if unknown == "null" else ""
        return f" reads `{unknown}`, but it sees only {', '.join(f'`{name}`' for name in names)}.{hint}"
    return next((f" {reason}" for _, reason in miscased_headers(_braced(written), ())), None)


def _braced(written: str) -> str:
    return written.strip() if is_template(written) else f"{{{{ {written} }}}}"


def value_of(written: Json, names: Mapping[str, Json], *, missing_is_null: bool = False) -> Json:
    """Each text in `written` is an expression, with or without braces."""
    if isinstance(written, dict):
        return {key: value_of(item, names, missing_is_null=missing_is_null) for key, item in written.items()}
    if isinstance(written, list):
        return [value_of(item, names, missing_is_null=missing_is_null) for item in written]
    if not isinstance(written, str):
        return written
    source = _braced(written)
    return run(_forgiving(source), Frame(source, names, Budget(), False)) if missing_is_null else render(source, names)


@lru_cache(maxsize=500)
def _forgiving(source: str) -> Routine:
    template = parse.__wrapped__(source)  # a tree of its own, to change
    return routine_of(replace(template, only=template.only and _or_null(_OrNull().visit(template.only))))


class _OrNull(NodeTransformer):
    def visit(self, node: nodes.Node, *_: object, **__: object) -> Json:
        if isinstance(node, nodes.Filter | nodes.Test) and node.name in FORGIVING:
            node.args = [self.visit(each) for each in node.args]
            return node
        node = self.generic_visit(node)
        return _or_null(node) if isinstance(node, nodes.Getattr | nodes.Getitem) else node


def _or_null(node: nodes.Node) -> nodes.Expr:
    return nodes.Filter(node, "default", [nodes.Const(None)], [], None, None)
