"""Compiles a recipe's `start` and `concurrency`."""

from stockpot.errors import Invalid
from stockpot.language.inputs import accept_input
from stockpot.language.plan import Program
from stockpot.language.recipe import Recipe
from stockpot.language.references import View, as_predicate, check_templates
from stockpot.language.report import Report
from stockpot.language.starts import Concurrency, Start
from stockpot.values import dotted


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
        check_templates(
            report, {"if": start.when, "input": start.input}, path, View(("body", "headers") if start.webhook else ())
        )
        try:
            if start.cron and not report.has_errors_in("inputs"):
                start.input = accept_input(program, {} if start.input is None else start.input)
        except Invalid as refusal:
            report.error((*path, "input"), f"{dotted(path)} would start runs that are refused: {refusal.message}")
