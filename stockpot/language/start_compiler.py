"""Compiles a recipe's `start` and `concurrency`."""

from stockpot.errors import Invalid
from stockpot.language.chats import check_chat
from stockpot.language.expressions import is_template
from stockpot.language.forms import check_form
from stockpot.language.header_names import miscased_headers
from stockpot.language.inputs import accept_input
from stockpot.language.plan import Program
from stockpot.language.recipe import Recipe
from stockpot.language.references import View, as_predicate, check_templates
from stockpot.language.report import Report
from stockpot.language.starts import END_FIELDS, Concurrency, Start
from stockpot.values import Path, dotted


def compile_starts(report: Report, recipe: Recipe, program: Program) -> None:
    if recipe.concurrency is not None:
        program.concurrency = report.read(Concurrency, recipe.concurrency, ("concurrency",))
    if program.concurrency:
        check_templates(report, program.concurrency.key, ("concurrency", "key"), View(("input",)))
    for index, written in enumerate(recipe.start):
        path = ("start", index)
        if (start := report.read(Start, written, path)) is None:
            continue
        program.starts.append(start)
        start.when = as_predicate(report, start.when, (*path, "if"))
        names = ("body", "headers", "query", "method") if start.webhook else END_FIELDS if start.run else ()
        templates = {"if": start.when, "input": start.input, "id": start.id}
        check_templates(report, templates, path, View(names))
        for at, reason in miscased_headers(templates, path) if start.webhook else ():
            report.warn(at, f"{dotted(at)} {reason}")
        if isinstance(start.input, str) and start.input.partition(".")[0] in names and not is_template(start.input):
            message = f"{dotted(path)}.input is the text `{start.input}`. For its value, write it in `{{{{ }}}}`."
            report.warn((*path, "input"), message)
        if start.run and program.name in start.run.recipe:
            message = f"{dotted(path)}.run.recipe names `{program.name}`, but a recipe never starts on its own end."
            report.error((*path, "run", "recipe"), f"{message} To repeat work, use a `loop` or a `cron` start.")
        if start.run and not report.has_errors_in("inputs"):
            _check_input_of_end(report, start, program, path)
        if start.form and not report.has_errors_in("inputs"):
            check_form(report, program.inputs, path)
        if start.chat and not report.has_errors_in("inputs"):
            check_chat(report, program.inputs, path)
        if start.chat and start in program.starts[:-1]:
            report.warn(path, f"{dotted(path)} repeats a `chat`, and a recipe has only one such page. Remove it.")
        try:
            if start.cron and not report.has_errors_in("inputs"):
                start.input = accept_input(program, {} if start.input is None else start.input)
        except Invalid as refusal:
            report.error((*path, "input"), f"{dotted(path)} would start runs that are refused: {refusal.message}")
    for kind in ("form", "chat"):
        if len({page.secret is None for start in program.starts if (page := getattr(start, kind))}) > 1:
            message = f"One `{kind}` has no `secret`, so anybody can open the page. Remove one of the starts."
            report.warn(("start",), message)


def _check_input_of_end(report: Report, start: Start, program: Program, path: Path) -> None:
    """Its values are known only when a run ends, but its keys mostly are now."""
    if program.inputs is None or not isinstance(start.input, dict | None):
        return
    refused = f"{dotted(path)} would start runs that are refused: `{program.name}`"
    for name in start.input or ():
        if name not in program.inputs:
            message = f"{refused} has no input `{name}`.{report.suggest(name, program.inputs)}"
            report.error((*path, "input", name), message, at_key=True)
    for name, schema in program.inputs.items():
        if "default" not in schema and name not in (END_FIELDS if start.input is None else start.input):
            report.error(path, f"{refused} needs the input `{name}`. Give it in the start's `input`, or a `default`.")
