"""Compiles one graph of nodes, and the bodies inside it."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from stockpot.language.bound import check_bound
from stockpot.language.catalogue import Catalogue, ComponentSpec, gives_way
from stockpot.language.controls import CONTROLS, FREE_NAMES
from stockpot.language.conversations import compile_conversation, is_conversation
from stockpot.language.edges import read_edges
from stockpot.language.handling import compile_handling
from stockpot.language.meaning import defaults_in, durations_in
from stockpot.language.order import Ancestry
from stockpot.language.own_expressions import set_aside
from stockpot.language.paths import FINALLY, UNDO
from stockpot.language.plan import ACTIVITY_TIMEOUT, ERROR_SLOT, Activity, Edge, Graph, PlanNode
from stockpot.language.recipe import IDENTIFIER, NodeDefinition, Recipe, Undo
from stockpot.language.references import NAMES, View, as_predicate, check_templates, mentions_secret
from stockpot.language.report import Report
from stockpot.language.settings_check import check_activity, check_control
from stockpot.language.tool_compiler import ToolCompiler
from stockpot.language.uses import Unknown, is_like_a_body
from stockpot.values import Json, Path, dotted, limits
from stockpot.values.durations import DAY

_NO_BODY = "only `foreach`, `loop`, `group` and `race` have a body"


class GraphCompiler:
    def __init__(
        self, report: Report, catalogue: Catalogue, *, local: bool = False, unloaded: Collection[str] = ()
    ) -> None:
        """`local` is for the nodes that do not say, and that run on the usual queue."""
        self._report = report
        self._catalogue = catalogue
        self._local = local
        self._unloaded = unloaded
        self._count = 0
        self.is_sound = True
        """Whether every node could be read, and each graph has an order."""
        self.recipes_used: list[tuple[Path, str]] = []

    @cached_property
    def _unknown(self) -> Unknown:
        return Unknown(self._report, self._catalogue, self._unloaded)

    def compile(self, owner: Recipe | NodeDefinition, path: Path, view: View) -> tuple[Graph, View]:
        """The graph in `owner`, and the view from its end, where every node is in sight."""
        graph, end = self._graph(owner.nodes or {}, (*path, "nodes"), view)
        check_templates(self._report, owner.output, (*path, "output"), end)
        graph.output, graph.has_output = owner.output, "output" in owner.model_fields_set
        if owner.last is not None:
            self._keep_free(graph, FINALLY, path, "beside a `finally`")
            graph.last = self._last(owner.last, (*path, FINALLY), end)
        return graph, end

    def _last(self, written: dict[str, Json], path: Path, view: View) -> Graph:
        if is_like_a_body(written):
            written, path = written["nodes"], (*path, "nodes")
        graph, _ = self._graph(written, path, replace(view, is_last=True))
        for id in (id for id, node in graph.nodes.items() if node.undo):
            message = f"{dotted((*path, id))} cannot have `undo`: the undos have run by then."
            self._report.error((*path, id, UNDO), f"{message} Put it in a `group`, or remove it.", at_key=True)
        return graph

    def _graph(self, written: dict[str, Json], base: Path, view: View) -> tuple[Graph, View]:
        report = self._report
        written = written if self._within_limits(written, base, view) else {}
        definitions = {id: self._definition(id, value, (*base, id)) for id, value in written.items()}
        edges = {
            id: read_edges(report, node, definitions, (*base, id), self._catalogue) if node else []
            for id, node in definitions.items()
        }
        ancestry = Ancestry({id: [edge.source for edge in after] for id, after in edges.items()})
        self.is_sound &= not ancestry.cycles and None not in definitions.values()
        for cycle in ancestry.cycles:
            message = f"These nodes wait for each other: {' -> '.join(cycle)}. Remove an edge; to repeat, use `loop`."
            report.error((*base, cycle[1], "after"), message)
        approvals = {id: ancestry for id, node in definitions.items() if node and node.use == "approval"}
        view = replace(view, approvals=view.approvals | approvals)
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
        return Graph(nodes=nodes), view.inside(ancestry, None)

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
        if node.last is not None and node.use != "group":
            message = f"{dotted(path)} cannot have `finally`: only a `group` or the recipe can. Put it in a `group`."
            self._report.error((*path, FINALLY), message, at_key=True)
        check_templates(self._report, compiled.when, (*path, "if"), view)
        if node.parse and node.parse.json_schema is not None:
            self._report.check_schema(node.parse.json_schema, (*path, "parse", "schema"))
        is_users = node.use in FREE_NAMES and node.use in self._catalogue and node.nodes is None
        if node.use in CONTROLS and not is_users:
            self._control(compiled, node, path, view)
        else:
            self._activity(compiled, node, path, view)
        compile_handling(self._report, compiled, node, path, view)
        if is_conversation(compiled, self._catalogue):
            self._conversation(compiled, node, path, view)
        if node.undo:
            self._keep_free(compiled.body, UNDO, path, "in a node that has an `undo`")
            compiled.undo = self._undo(compiled, node.undo, (*path, UNDO), replace(view, undoes=id))
        return compiled

    def _conversation(self, compiled: PlanNode, node: NodeDefinition, path: Path, view: View) -> None:
        self._refuse(node, path, ("pending",), "a conversation waits only in its tools")
        tools = ToolCompiler(self._report, self._catalogue, self._unknown, view)
        compile_conversation(compiled, *tools.compile(compiled.settings.get("tools"), (*path, "with", "tools")))
        self.recipes_used += tools.recipes_used

    def _undo(self, owner: PlanNode, undo: Undo, path: Path, view: View) -> Graph | None:
        if undo.use in CONTROLS and CONTROLS[undo.use].has_body and undo.use not in self._catalogue:
            message = f"{dotted(path)} cannot use `{undo.use}`, as an undo has no body. `include` a recipe instead."
            self._report.error((*path, "use"), message)
            return None
        node = NodeDefinition.model_construct(undo.model_fields_set, **dict(undo), name=f"undo {owner.name}")
        return Graph(nodes={UNDO: self._node(UNDO, node, [], path, view)})

    def _keep_free(self, graph: Graph | None, id: str, path: Path, where: str) -> None:
        if graph and id in graph.nodes:
            message = f"`{id}` cannot be a node's id {where}, as it means something there. Rename the node."
            self._report.error((*path, "nodes", id), message, at_key=True)

    def _activity(self, compiled: PlanNode, node: NodeDefinition, path: Path, view: View) -> None:
        if spec := self._catalogue.get(node.use):
            compiled.settings = set_aside(self._report, spec, node.settings, (*path, "with"))
        bound = _bound(spec, node.settings) if spec else {}
        for key, value in compiled.settings.items():
            names = ("secrets", "item") if bound.get(key) else ("secrets",)
            check_templates(self._report, value, (*path, "with", key), view.having(*names))
            if key in bound:
                check_bound(self._report, value, (*path, "with", key))
        if spec is None:
            self._report.error((*path, "use"), f"{dotted(path)} uses `{node.use}`, but {self._unknown.why(node.use)}")
            return
        check_activity(self._report, spec, node.settings, (*path, "with"))
        self._refuse(node, path, ("nodes", "output"), _NO_BODY)
        if node.throttle:
            check_templates(self._report, node.throttle.key, (*path, "throttle", "key"), view)
        if node.local:
            self._refuse(node, path, ("queue",), "a `local` component runs on the workflow's own worker")
        compiled.timeout = node.timeout or _usual_timeout(node, spec)
        queue = node.queue or spec.queue
        is_local = node.local if "local" in node.model_fields_set else self._local and not queue
        compiled.activity = Activity(
            queue=queue,
            local=is_local and not node.throttle,
            throttle=node.throttle,
            pending=node.pending if _may_pend(node, spec) else None,
            reads_data=spec.reads_data,
            urls=spec.urls,
            sealed=[key for key, value in compiled.settings.items() if mentions_secret(value)],
            defaults=defaults_in(spec, node.settings),
            durations=durations_in(spec, node.settings),
            connections=_connections(spec, node.settings),
            bound=bound,
            runs_programs=spec.runs_programs,
            operation=spec.operation,
        )

    def _control(self, compiled: PlanNode, node: NodeDefinition, path: Path, view: View) -> None:
        report, control, at = self._report, CONTROLS[node.use], (*path, "with")
        check_control(report, control, node.settings, at)
        self._refuse(node, path, ("pending", "queue", "local", "throttle"), f"`{node.use}` runs inside the workflow")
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
            self._refuse(node, path, ("nodes", "output"), _NO_BODY)
        if node.use == "race" and compiled.body:
            compiled.body.is_race = True
            self._refuse(node, path, ("output",), "a race gives the output of its winner")
            if ERROR_SLOT in compiled.body.ends:
                self._keep_free(compiled.body, ERROR_SLOT, path, "at the end of a race")
        for key, value in settings.items():
            check_templates(report, value, (*at, key), body_end if (node.use, key) == ("loop", "until") else view)

    def _body_names(self, node: NodeDefinition, at: Path) -> list[str]:
        if node.use in ("group", "race"):
            return []
        if node.use == "loop":
            return ["index", "previous"]
        alias = str(node.settings.get("as") or "item")
        if alias in (*NAMES, "secrets", "index", "previous") and alias != "uuid":  # recipes had it first
            self._report.error((*at, "as"), f"{dotted(at)}.as is `{alias}`, which already means something. Rename it.")
        return ["item", "index", alias]

    def _refuse(self, node: NodeDefinition, path: Path, keys: tuple[str, ...], reason: str) -> None:
        for key in keys:
            if key in node.model_fields_set:
                self._report.error((*path, key), f"{dotted(path)} cannot have `{key}`: {reason}.", at_key=True)


def _may_pend(node: NodeDefinition, spec: ComponentSpec) -> bool:
    """An MCP server is given no callback URL, so a `pending` in its result is only data."""
    return "pending" in node.model_fields_set or not (spec.name == "mcp" and gives_way(spec))


def _usual_timeout(node: NodeDefinition, spec: ComponentSpec) -> float:
    """A listing may be long, and `http` limits the time of each page."""
    is_http = spec.name == "http" or spec.operation
    return DAY if is_http and node.settings.get("paginate") is not None else ACTIVITY_TIMEOUT


def _connections(spec: ComponentSpec, settings: dict[str, Json]) -> dict[str, Json]:
    named = {key: settings.get(key, spec.defaults.get(key)) for key in spec.connections}
    return {key: name for key, name in named.items() if name is not None}


def _bound(spec: ComponentSpec, settings: dict[str, Json]) -> dict[str, str | None]:
    return {key: binds.each if binds.each in settings else None for key, binds in spec.binds.items() if key in settings}
