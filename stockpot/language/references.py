"""Checks that expressions parse, and read only what will be there."""

from dataclasses import dataclass, field, replace

from stockpot.errors import ExpressionError, suggest
from stockpot.language.expressions import Read, is_template, parse, reads_of, templates_in
from stockpot.language.order import Ancestry
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted, preview

NAMES = ("input", "data", "nodes", "run", "node", "now", "uuid")
_KEYS = {"run": ("id", "recipe", "attempt"), "node": ("path", "callback_url")}
_OF_AN_END = ("status", "error")
_ELSEWHERE = {
    "secrets": "only in the `with` of a component that runs as an activity",
    "links": "only in the `with` of a component that runs as an activity",
    "item": "only in the body of a `foreach`, and in the `query` of a `sql` that has `each`",
    "index": "only in the body of a `foreach` or a `loop`",
    "previous": "only in a `loop`",
    "event": "only in a trigger",
    "error": "only in `catch` and `retry.if`. After an `error` edge, the error is `data`",
}


@dataclass(frozen=True)
class View:
    """What an expression can see from where it is written."""

    names: tuple[str, ...] = NAMES
    levels: tuple[tuple[Ancestry, str | None], ...] = ()
    """The graphs around it, innermost first, each with the node it is in. Without a node, all of them are in sight."""
    is_last: bool = False
    """It is in a `finally`."""
    undoes: str | None = None
    approvals: dict[str, Ancestry] = field(default_factory=dict)
    """Those in the graphs around it, by id, each with its graph."""

    def inside(self, ancestry: Ancestry, node: str | None) -> "View":
        return replace(self, levels=((ancestry, node), *self.levels))

    def having(self, *names: str) -> "View":
        return replace(self, names=(*self.names, *names))


def check_templates(report: Report, value: Json, path: Path, view: View) -> None:
    for at, source in templates_in(value, path):
        try:
            reads = parse(source).reads
        except ExpressionError as error:
            report.error(at, f"{dotted(at)}: {error.message}")
            continue
        for read in reads:
            if flaw := _flaw(report, read, view):
                report.error(at, f"{dotted(at)} reads `{dotted(filter(None, read))}`, but {flaw}")


def as_predicate(report: Report, value: Json, path: Path) -> Json:
    """A yes-or-no setting as one expression. The braces are optional, since any other text would always be true."""
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and value.strip():
        source = value.strip() if is_template(value) else f"{{{{ {value} }}}}"
        try:
            if parse(source).only is not None:
                return source
        except ExpressionError:
            return source  # `check_templates` reports it
    message = f'{dotted(path)} is {preview(value)}, but should be one expression: "{{{{ data.n > 3 }}}}".'
    report.error(path, message + report.hint(path))
    return True


def _flaw(report: Report, read: Read, view: View) -> str | None:
    name, key = read
    if name == "links" and name not in view.names and "secrets" in view.names:  # a `foreach` may call its items so
        return _link_flaw(report, key, view)
    if name not in view.names:
        if name in _ELSEWHERE:
            return f"`{name}` exists {_ELSEWHERE[name]}."
        if any(name in ancestry for ancestry, _ in view.levels):
            return f"there is no such name. Did you mean `nodes.{name}`?"
        return f"there is no such name.{suggest(name, view.names)}"
    if name == "secrets" and key is None:
        return "a secret must be named outright, as in `secrets.API_TOKEN`."
    if name == "run" and key in _OF_AN_END:
        return None if view.is_last else f"`run.{key}` exists only in a `finally`."
    if name in _KEYS and key is not None and key not in _KEYS[name]:
        return f"`{name}` has no such key.{suggest(key, _KEYS[name])}"
    return _node_flaw(report, key, view) if name == "nodes" and key is not None else None


def _link_flaw(report: Report, id: str | None, view: View) -> str | None:
    if id is None:
        return "an approval must be named outright, as in `links.review`."
    if id not in view.approvals:
        return f"there is no such `approval` beside this node or around it.{report.suggest(id, view.approvals)}"
    ancestry, reader = next(level for level in view.levels if level[0] is view.approvals[id])
    if reader is None or id == reader or ancestry.precedes(id, reader):
        return f"`{id}` has been decided by then. Send the link before the approval, or beside it."
    return None


def _node_flaw(report: Report, source: str, view: View) -> str | None:
    for ancestry, reader in view.levels:
        if source in ancestry:
            if reader is None or source == reader == view.undoes or ancestry.precedes(source, reader):
                return None
            if source == reader:
                return "a node cannot read its own output."
            return f"`{source}` is not an ancestor of `{reader}`, so it may not have run. Add it to `after`."
    return f"there is no such node.{report.suggest(source, (node for each, _ in view.levels for node in each.nodes))}"


def mentions_secret(value: Json) -> bool:
    try:
        return any(read.name == "secrets" for read in reads_of(value))
    except ExpressionError:
        return False
