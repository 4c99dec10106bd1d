"""Finds what will fail once it is reached: a filter's arguments, and what a component's own check objects to.

These are warnings, since a recipe with one in a branch that is never taken runs well.
"""

from collections.abc import Iterator
from itertools import islice

from stockpot.language.bound import Bound, outline
from stockpot.language.catalogue import Catalogue, Check
from stockpot.language.document import Within
from stockpot.language.expressions import Budget, is_template, parse, templates_in
from stockpot.language.expressions.arguments import misuses_in
from stockpot.language.operation_check import doubts_about
from stockpot.language.plan import Program
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted

_MOST_IN_ONE_PLACE = 20


def check_mistakes(report: Report, program: Program, catalogue: Catalogue) -> None:
    budget = Budget()
    for path, value in _rendered(program):
        for at, source in templates_in(value, path):
            for name, line, message in misuses_in(parse(source), budget)[:_MOST_IN_ONE_PLACE]:
                report.warn(at, f"{dotted(at)}: {message}", within=_place_of(name, line, source))
    for path, node in program.graph.places():
        if node.activity and (check := catalogue[node.component].check):
            _ask(report, check, node.component_settings, node.activity.bound, (*path, "with"))
        if node.activity and node.activity.operation:
            doubts = doubts_about(catalogue[node.use], node.settings, (*path, "with"))
            for at, message in islice(doubts, _MOST_IN_ONE_PLACE):
                report.warn(at, message)


def _rendered(program: Program) -> Iterator[tuple[Path, Json]]:
    yield ("output",), program.graph.output
    for path, node in program.graph.places():
        yield path, node.templates
    for id, trigger in program.triggers.items():
        yield ("triggers", id), {"if": trigger.when, "input": trigger.input}
    for index, start in enumerate(program.starts):
        if not start.cron:
            yield ("start", index), {"if": start.when, "input": start.input, "id": start.id}
    if program.concurrency:
        yield ("concurrency", "key"), program.concurrency.key


def _place_of(name: str, line: int, source: str) -> Within:
    return line, name if "".join(source.split("\n")[line - 1 : line]).count(name) == 1 else 1


def _ask(report: Report, check: Check, settings: dict[str, Json], bound: Bound, path: Path) -> None:
    outlines = {key: outline(settings[key]) for key in bound if is_template(settings[key])}
    try:
        found = islice(check(_as_far_as_known(settings) | outlines), _MOST_IN_ONE_PLACE)
        flaws = [((*path, each[0]), each[1], each[2:] or None) for each in found]
    except Exception as error:
        report.warn(path, f"{dotted(path)} could not be checked. Its component's check raised {error!r}.")
        return
    for at, message, within in flaws:
        report.warn(at, f"{dotted(at)}: {message}", within=within)


def _as_far_as_known(value: Json) -> Json:
    if isinstance(value, dict):
        return {key: _as_far_as_known(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_far_as_known(item) for item in value]
    if not is_template(value):
        return value
    return ... if (text := parse(value).fixed_text) is None else text
