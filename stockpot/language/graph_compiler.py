"""Compiles one graph of nodes, and the bodies inside it."""

import re

from stockpot.errors import ExpressionError, suggest
from stockpot.language.catalogue import Catalogue
from stockpot.language.controls import CONTROLS
from stockpot.language.edges import read_edges
from stockpot.language.expressions import reads_of
from stockpot.language.meaning import defaults_in, durations_in
from stockpot.language.order import Ancestry
from stockpot.language.plan import ERROR_SLOT, Activity, Edge, Graph, PlanNode
from stockpot.language.recipe import IDENTIFIER, NodeDefinition, Recipe
from stockpot.language.references import NAMES, View, as_predicate, check_templates
from stockpot.language.report import Report
from stockpot.language.settings_check import check_activity, check_control
from stockpot.values import Json, Path, dotted, limits

ACTIVITY_TIMEOUT = 300.0


class GraphCompiler:
    def __init__(self, report: Report, catalogue: Catalogue, *, local: bool = False) -> None:
        """`local` is for the nodes that do not say, and that run on the usual queue."""
        self._report = report
        self._catalogue = catalogue
        self._local = local
        self._count = 0
        self.is_sound = True
        """Whether every node could be read, and each graph has an order."""
        self.recipes_used: list[tuple[Path, str]] = []

    def compile(self, owner: Recipe | NodeDefinition, path: Path, view: View) -> tuple[Graph, View]:
        """The graph in `owner`, and the view from its end, where every node is in sight."""
        report, base = self._report, (*path, "nodes")
        written = owner.nodes if self._within_limits(owner.nodes or {}, base, view) else None
        definitions = {id: self._definition(id, value, (*base, id)) for id, value in (written or {}).items()}
        edges = {
            id: read_edges(report, node, definitions, (*base, id), self._catalogue) if node else []
            for id, node in definitions.items()
        }
        ancestry = Ancestry({id: [edge.source for edge in after] for id, after in edges.items()})
        self.is_sound &= not ancestry.cycles and None not in definitions.values()
        for cycle in ancestry.cycles:
            message = f"These nodes wait for each other: {' -> '.join(cycle)}. Remove an edge; to repeat, use `loop`."
            report.error((*base, cycle[1], "after"), message)
        nodes = {
            id: self._node(id, node, edges[id], (*base, id), view.inside(ancestry, id))
            for id, node in definitions.items()
            if node
        }
        for node in nodes.values():
            for edge in node.after:
                if source := nodes.get(edge.source):
                    source.next.append(node.id)
                    source.handles_error |= edge.slot == ERROR_SLOT
        end = view.inside(ancestry, None)
        check_templates(report, owner.output, (*path, "output"), end)
        return Graph(nodes=nodes, output=owner.output, has_output="output" in owner.model_fields_set), end

    def _within_limits(self, nodes: dict[str, Json], base: Path, view: View) -> bool:
        self._count += len(nodes)
        if not nodes:
            flaw = "is missing or empty. Write at least one node, such as `hello: {use: set, with: {value: 1}}`."
        elif self._count > limits.RECIPE_NODES:
            flaw = f"takes the recipe over the limit of {limits.RECIPE_NODES:,} nodes. Split it, and use `call`."
        elif len(view.levels) > limits.BODY_DEPTH:
            flaw = f"is nested deeper than the limit of {limits.BODY_DEPTH} bodies. Move it to a recipe of its own."
        else:
            return True
        self._report.error(base, f"`{dotted(base)}` {flaw}", at_key=True)
        return False

    def _definition(self, id: str, value: Json, path: Path) -> NodeDefinition | None:
        if not re.fullmatch(IDENTIFIER, id):
            rule = "Use up to 128 letters, digits and `_`, not starting with a digit; `name` takes any text."
            self._report.error(path, f"`{id}` is not a valid node id. {rule}", at_key=True)
        return self._report.read(NodeDefinition, value, path)

    def _node(self, id: str, node: NodeDefinition, after: list[Edge], path: Path, view: View) -> PlanNode:
        compiled = PlanNode(
            id=id,
            name=node.name or id,
            use=node.use,
            settings=dict(node.settings),
            after=after,
            join=node.join,
            when=as_predicate(self._report, node.when, (*path, "if")),
            retry=node.retry,
            timeout=node.timeout,
            parse=node.parse,
        )
        check_templates(self._report, compiled.when, (*path, "if"), view)
        if node.parse and node.parse.json_schema is not None:
            self._report.check_schema(node.parse.json_schema, (*path, "parse", "schema"))
        if node.use in CONTROLS:
            self._control(compiled, node, path, view)
        else:
            self._activity(compiled, node, path, view)
        return compiled

    def _activity(self, compiled: PlanNode, node: NodeDefinition, path: Path, view: View) -> None:
        check_templates(self._report, node.settings, (*path, "with"), view.having("secrets"))
        spec = self._catalogue.get(node.use)
        if spec is None:
            hint = suggest(node.use, [*self._catalogue, *CONTROLS])
            message = f"{dotted(path)} uses `{node.use}`, but there is no such component.{hint}"
            self._report.error((*path, "use"), f"{message} Your own are loaded with `--components`.")
            return
        check_activity(self._report, spec, node.settings, (*path, "with"))
        self._refuse(node, path, ("nodes", "output"), "only `foreach` and `loop` have a body")
        if node.local:
            self._refuse(node, path, ("queue",), "a `local` component runs on the workflow's own worker")
        compiled.timeout = node.timeout or ACTIVITY_TIMEOUT
        queue = node.queue or spec.queue
        compiled.activity = Activity(
            queue=queue,
            local=node.local if "local" in node.model_fields_set else self._local and not queue,
            pending=node.pending,
            reads_data=spec.reads_data,
            urls=spec.urls,
            sealed=[key for key, value in node.settings.items() if _mentions_secret(value)],
            defaults=defaults_in(spec, node.settings),
            durations=durations_in(spec, node.settings),
        )

    def _control(self, compiled: PlanNode, node: NodeDefinition, path: Path, view: View) -> None:
        report, control, at = self._report, CONTROLS[node.use], (*path, "with")
        check_control(report, control, node.settings, at)
        self._refuse(node, path, ("pending", "queue", "local"), f"`{node.use}` runs inside the workflow")
        settings = compiled.settings
        for key in settings.keys() & {"condition": {"expr"}, "loop": {"until"}}.get(node.use, set()):
            settings[key] = as_predicate(report, settings[key], (*at, key))
        if node.use == "switch" and isinstance(cases := settings.get("cases"), dict):
            settings["cases"] = {slot: as_predicate(report, case, (*at, "cases", slot)) for slot, case in cases.items()}
        if node.use in ("include", "call") and isinstance(settings.get("recipe"), str | int):
            settings["recipe"] = str(settings["recipe"])
            self.recipes_used.append(((*at, "recipe"), settings["recipe"]))
        body_end = view
        if control.has_body:
            compiled.body, body_end = self.compile(node, path, view.having(*self._body_names(node, at)))
        else:
            self._refuse(node, path, ("nodes", "output"), "only `foreach` and `loop` have a body")
        for key, value in settings.items():
            check_templates(report, value, (*at, key), body_end if (node.use, key) == ("loop", "until") else view)

    def _body_names(self, node: NodeDefinition, at: Path) -> list[str]:
        if node.use == "loop":
            return ["index", "previous"]
        alias = str(node.settings.get("as") or "item")
        if alias in (*NAMES, "secrets", "index", "previous"):
            self._report.error((*at, "as"), f"{dotted(at)}.as is `{alias}`, which already means something. Rename it.")
        return ["item", "index", alias]

    def _refuse(self, node: NodeDefinition, path: Path, keys: tuple[str, ...], reason: str) -> None:
        for key in keys:
            if key in node.model_fields_set:
                self._report.error((*path, key), f"{dotted(path)} cannot have `{key}`: {reason}.", at_key=True)


def _mentions_secret(value: Json) -> bool:
    try:
        return any(read.name == "secrets" for read in reads_of(value))
    except ExpressionError:
        return False
