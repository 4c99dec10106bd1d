"""Compiles the `tools` of an `llm` node: what the model is offered, and the node that calls each."""

import re

from pydantic import Field

from stockpot.language import paths
from stockpot.language.catalogue import Catalogue, ComponentSpec, gives_way
from stockpot.language.expressions import is_template, templates_in
from stockpot.language.own_expressions import set_aside
from stockpot.language.plan import ACTIVITY_TIMEOUT, Activity, PlannedTool, PlanNode
from stockpot.language.recipe import RECIPE_NAME, RECIPE_NAME_RULE, Written
from stockpot.language.references import View, check_templates, mentions_secret
from stockpot.language.report import Report
from stockpot.language.settings_check import check_activity
from stockpot.language.tools import TOOL_NAME, as_tool_name, free_name, operation_arguments
from stockpot.language.uses import Unknown
from stockpot.values import Json, Path, dotted, limits, preview

_SHAPES = "a recipe's name, a connector's operation, `{use: …, with: …}` or `{mcp: CONNECTION}`"
_RESERVED = (paths.MODEL, paths.REFUSED, paths.UNDO, paths.FINALLY)


class Used(Written):
    use: str
    settings: dict[str, Json] = Field({}, alias="with")
    name: str | None = None
    description: str | None = None


class Served(Written):
    mcp: str = Field(min_length=1)
    names: list[str] | None = Field(None, min_length=1)


class ToolCompiler:
    def __init__(self, report: Report, catalogue: Catalogue, unknown: Unknown, view: View) -> None:
        self._report, self._catalogue, self._unknown, self._view = report, catalogue, unknown, view
        self.recipes_used: list[tuple[Path, str]] = []

    def compile(self, written: Json, path: Path) -> tuple[dict[str, PlannedTool], list[PlanNode]]:
        """The tools by the ids of the nodes that call them, and those nodes."""
        tools: dict[str, PlannedTool] = {}
        callers, names = [], set()
        for index, entry in enumerate(self._listed(written, path)):
            if (found := self._tool(entry, (*path, index))) is None:
                continue
            tool, caller = found
            if tool.kind != "mcp" and tool.name in names:
                message = f"{dotted((*path, index))} is a second tool named `{tool.name}`."
                self._report.error((*path, index), f"{message} Remove it, or give it a `name`.")
            names |= set() if tool.kind == "mcp" else {tool.name}
            caller.id, caller.handles_error = free_name(as_tool_name(tool.name), [*_RESERVED, *tools]), True
            tools[caller.id] = tool
            callers.append(caller)
        return tools, callers

    def _listed(self, written: Json, path: Path) -> list[Json]:
        if is_template(written):
            self._report.error(path, f"{dotted(path)} is needed before the run starts. Write it out.")
        elif isinstance(written, list) and len(written) > limits.TOOLS:
            self._report.error(path, f"{dotted(path)} has {len(written):,} tools, over the limit of {limits.TOOLS}.")
        elif isinstance(written, list):
            return written
        return []

    def _tool(self, entry: Json, path: Path) -> tuple[PlannedTool, PlanNode] | None:
        entry = {"use": entry} if isinstance(entry, str) or type(entry) is int else entry
        if not isinstance(entry, dict) or entry.keys().isdisjoint(("use", "mcp")):
            self._report.error(path, f"{dotted(path)} is {preview(entry)}, but should be {_SHAPES}.")
            return None
        if any(templates_in({key: value for key, value in entry.items() if key != "with"})):
            message = f"{dotted(path)} is needed before the run starts. Only its `with` takes expressions."
            self._report.error(path, message)
            return None
        if "mcp" in entry:
            served = self._report.read(Served, entry, path)
            return self._server(served, path) if served else None
        if (used := self._report.read(Used, entry, path)) is None:
            return None
        if used.name is not None and not re.fullmatch(TOOL_NAME, used.name):
            rule = "Use up to 64 letters, digits, `_` and `-`, starting with a letter or `_`."
            self._report.error((*path, "name"), f"{dotted(path)}.name is {preview(used.name)}. {rule}")
        spec = self._catalogue.get(used.use)
        return self._operation(used, spec, path) if spec and spec.operation else self._recipe(used, path)

    def _recipe(self, used: Used, path: Path) -> tuple[PlannedTool, PlanNode] | None:
        connector, _, operation = used.use.partition(".")
        if operation and self._unknown.has_connector(connector):
            self._report.error(path, f"{dotted(path)} names `{used.use}`, but {self._unknown.why(used.use)}")
            return None
        if not re.fullmatch(RECIPE_NAME, used.use):
            self._report.error(path, f"{dotted(path)}: {preview(used.use)} {RECIPE_NAME_RULE}")
            return None
        if mentions_secret(used.settings):
            check_templates(self._report, used.settings, (*path, "with"), self._view)
        self.recipes_used.append((path, used.use))
        name = used.name or as_tool_name(used.use)
        tool = PlannedTool(kind="recipe", name=name, description=used.description, fixed=used.settings)
        return tool, PlanNode(id="", name=name, use="call", settings={"recipe": used.use})

    def _operation(self, used: Used, spec: ComponentSpec, path: Path) -> tuple[PlannedTool, PlanNode]:
        parameters, settings = operation_arguments(spec, used.settings)
        required = [key for key in spec.settings["required"] if key not in settings.values()]
        rest = spec.model_copy(update={"settings": spec.settings | {"required": required}})
        check_activity(self._report, rest, used.settings, (*path, "with"))
        fixed = set_aside(self._report, spec, used.settings, (*path, "with"))
        activity = Activity(
            sealed=[key for key, value in fixed.items() if mentions_secret(value)],
            connections={key: fixed[key] for key in spec.connections if fixed.get(key) is not None},
            operation=spec.operation,
        )
        name, description = used.name or as_tool_name(used.use), used.description or spec.description
        tool = PlannedTool(
            kind="operation", name=name, description=description, parameters=parameters, settings=settings
        )
        return tool, PlanNode(
            id="", name=name, use=used.use, settings=fixed, timeout=ACTIVITY_TIMEOUT, activity=activity
        )

    def _server(self, served: Served, path: Path) -> tuple[PlannedTool, PlanNode] | None:
        spec, settings = self._catalogue.get("mcp"), {"connection": served.mcp}
        if spec is None or not gives_way(spec):
            self._report.error(
                path, f"{dotted(path)} needs the built-in `mcp`. Rename your own component of that name."
            )
            return None
        for _, message in spec.missing_extras(settings):
            self._report.error(path, f"{dotted(path)}: {message}")
        activity = Activity(connections=settings)
        caller = PlanNode(
            id="", name=served.mcp, use="mcp", settings=settings, timeout=ACTIVITY_TIMEOUT, activity=activity
        )
        return PlannedTool(kind="mcp", name=served.mcp, names=served.names), caller
