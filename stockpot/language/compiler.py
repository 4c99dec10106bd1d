"""From a document to a program, or to the whole list of what is wrong with it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from stockpot.errors import Invalid, Problem
from stockpot.language.advice import check_controls
from stockpot.language.catalogue import Catalogue
from stockpot.language.collisions import check_collisions
from stockpot.language.document import Document, load
from stockpot.language.graph_compiler import GraphCompiler
from stockpot.language.inputs import check_declaration
from stockpot.language.mistakes import check_mistakes
from stockpot.language.plan import Program
from stockpot.language.reach import check_reach
from stockpot.language.recipe import Recipe
from stockpot.language.references import View
from stockpot.language.report import Report
from stockpot.language.shapes import check_shapes
from stockpot.language.start_compiler import compile_starts
from stockpot.language.tool_names import check_tool_name
from stockpot.language.trigger_compiler import compile_trigger
from stockpot.values import dotted

UNNAMED = "unnamed"


@dataclass(frozen=True)
class Compiled:
    program: Program
    warnings: list[Problem]
    document: Document


def compile_recipe(
    source: Document | str | bytes,
    catalogue: Catalogue,
    *,
    name: str | None = None,
    stored: Collection[str] | None = None,
    unloaded: Collection[str] = (),
    advise: bool = True,
) -> Compiled:
    """Check and compile a recipe. Raises `Invalid`.

    `name` is the name that it must have. `stored`, where known, names the recipes that it can use.
    `unloaded` names operations that are not in the catalogue, to suggest them.
    Without `advise`, the checks that can only warn are left out.
    """
    document = source if isinstance(source, Document) else read_recipe(source)
    report = Report(document)
    if document.value is None:
        raise _refusal([Problem("", "The recipe is empty. It needs at least `nodes`.", 1, 1)])
    recipe = report.read(Recipe, document.value, ())
    if recipe is None:
        raise _refusal(report.errors)
    if name and recipe.name and name != recipe.name:
        report.error(("name",), f"The recipe is named `{recipe.name}` but is being stored as `{name}`. Use one name.")
    name = name or recipe.name or UNNAMED
    check_declaration(report, recipe.inputs or {})
    graphs = GraphCompiler(report, catalogue, local=recipe.local, unloaded=unloaded)
    graph, view = graphs.compile(recipe, (), View())
    read = {id: compile_trigger(report, id, written, graph, view) for id, written in recipe.triggers.items()}
    triggers = {id: trigger for id, trigger in read.items() if trigger}
    for path, used in [*graphs.recipes_used, *((("triggers", id, "run"), each.run) for id, each in triggers.items())]:
        if stored is not None and used != name and used not in stored:
            message = f"{dotted(path)} names `{used}`, which is not stored. Push it before a run."
            report.warn(path, message + report.suggest(used, stored))
        if used == name and path[0] == "triggers":
            report.warn(path, f"{dotted(path[:2])} runs its own recipe. It will not fire again in the runs it starts.")
    program = Program(name=name, description=recipe.description, inputs=recipe.inputs, graph=graph, triggers=triggers)
    program.mcp = recipe.mcp
    if recipe.mcp:
        check_tool_name(report, name)
    compile_starts(report, recipe, program)
    if graphs.is_sound:
        check_shapes(report, program, catalogue)
    if report.errors:
        raise _refusal(report.errors)
    if advise:
        check_reach(report, graph)
        check_collisions(report, program, catalogue)
        check_controls(report, program)
        check_mistakes(report, program, catalogue)
    return Compiled(program, in_order(report.warnings), document)


def read_recipe(source: str | bytes) -> Document:
    try:
        return load(source)
    except Invalid as unreadable:
        raise _refusal(unreadable.problems) from None


def _refusal(problems: list[Problem]) -> Invalid:
    return Invalid(in_order(problems), code="invalid_recipe")


def in_order(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(dict.fromkeys(problems), key=lambda each: (each.line or 0, each.column or 0))
