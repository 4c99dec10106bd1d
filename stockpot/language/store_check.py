"""Warns of what a recipe expects from the store and would not find there: secrets, connections, other recipes."""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice

from stockpot.errors import Problem
from stockpot.language.document import Document
from stockpot.language.expressions import is_template
from stockpot.language.lookups import sites_of
from stockpot.language.plan import Program
from stockpot.language.report import Report
from stockpot.language.trigger_compiler import node_flaw
from stockpot.values import Json, Path, dotted


def check_against_store(
    document: Document,
    program: Program,
    secrets: Collection[str],
    included: Mapping[str, Program],
    stored: Collection[str] | None = None,
    connections: Collection[str] | None = None,
    off: Collection[tuple[str, str | None]] = (),
) -> list[Problem]:
    """`included` has the stored recipes that `program` includes, and those that they include in turn.

    `stored`, where known, names all of the tenant's recipes, and `connections` all of its connections.
    `off` has the components that workers do not allow, each with their queue.
    """
    report = Report(document)
    for path, name in _secrets_needed(program):
        if name not in secrets:
            message = f"{dotted(path)} needs the secret `{name}`, which is not set."
            report.warn(path, f"{message} Set it with `stockpot secrets set {name}`.")
    for path, name in _connections_named(program):
        if connections is not None and name not in connections:
            message = f"{dotted(path)} names the connection `{name}`, which is not stored."
            hint = report.suggest(name, connections, may_list=False)
            report.warn(path, f"{message}{hint} Store it with `stockpot connections set {name}`.")
    for path, node in program.graph.places():
        if node.activity and (node.use, node.activity.queue) in off:
            message = f"{dotted(path)} uses `{node.use}`, which is off on the worker that started last on its queue."
            report.warn((*path, "use"), f"{message} Start `worker` or `dev` with --allow-shell.")
        name = node.settings["recipe"] if node.use == "include" else ""
        if name in included and name != program.name and (triggers := included[name].triggers):
            listed = ", ".join(f"`{id}`" for id in islice(triggers, 5))
            message = f"{dotted(path)} includes `{name}`, whose triggers ({listed}) do not fire in an include."
            report.warn((*path, "with", "recipe"), f"{message} Use `call` to have them fire.")
    for id, trigger in program.triggers.items():
        if trigger.node and (flaw := node_flaw(report, trigger.node, program.graph, included)):
            report.warn(("triggers", id, "node"), f"triggers.{id} watches `{trigger.node}`, but {flaw}")
    for index, start in enumerate(program.starts):
        for name in start.run.recipe if start.run else ():
            if stored is not None and name not in stored:
                path = ("start", index, "run", "recipe")
                report.warn(path, f"{dotted(path)} names `{name}`, which is not stored.{report.suggest(name, stored)}")
    return report.warnings


def _connections_named(program: Program) -> list[tuple[Path, str]]:
    """Those whose names are known before the run."""
    return [
        ((*path, "with", key), str(name))
        for path, node in program.graph.places()
        for key, name in node.connections.items()
        if isinstance(name, str | int) and not is_template(name)
    ]


def _secrets_needed(program: Program) -> list[tuple[Path, str]]:
    """One that is read with a `default`, or after `is defined`, is not needed."""
    named: list[tuple[Path, Json]] = [
        (("start", index, kind, key), name)
        for index, start in enumerate(program.starts)
        for kind, door in (("webhook", start.webhook), ("form", start.form), ("chat", start.chat))
        if door
        for key, name in door.secrets.items()
    ]
    for path, node in program.graph.places():
        if node.use == "agent":
            named += _given_to_agent(node.settings, (*path, "with"))
        elif node.mentions_a_secret:
            sites = (site for site in sites_of(node, path) if site.keys[0] == "secrets" and not site.is_guarded)
            named += [(site.path, site.keys[1]) for site in sites]
    return [(path, name) for path, name in named if isinstance(name, str) and not is_template(name)]


def _given_to_agent(settings: dict[str, Json], path: Path) -> Iterator[tuple[Path, Json]]:
    workspace, policy = settings.get("workspace"), settings.get("policy")
    if isinstance(workspace, dict):
        yield (*path, "workspace", "secret"), workspace.get("secret")
    for key in ("secretScope", "secret_scope"):
        if isinstance(policy, dict) and isinstance(names := policy.get(key), list):
            yield from (((*path, "policy", key, index), name) for index, name in enumerate(names))
