"""Runs cases that came in a request, in a process of `testing.py`'s pool. They get neither its disk nor its network."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import NoReturn

from pydantic import BaseModel, ConfigDict

from stockpot.apart.child import log
from stockpot.components import Component
from stockpot.errors import Invalid, Problem, StockpotError
from stockpot.language.catalogue import ComponentSpec, gives_way
from stockpot.language.document import load
from stockpot.language.plan import Plan
from stockpot.language.report import Report
from stockpot.loading.components import built_in_components
from stockpot.testing import Case, Result, Suite, unreached
from stockpot.testing.cases import CaseFile
from stockpot.testing.given_files import GivenFiles
from stockpot.testing.script import find_node
from stockpot.testing.suite import fit_cases, read_cases
from stockpot.testing.verdict import disappointments
from stockpot.values import Json, clip, dumps, limits, preview

_MOST_PROBLEMS = 20
_SHOWN_CHARS = 2_000
_BRIEF_CHARS = 500
_BUILT_IN = {component.spec.name: component for component in built_in_components()}


class _AnySettings(BaseModel):
    model_config = ConfigDict(extra="allow")


def run_cases(plan: str, specs: list[str], cases: str) -> dict[str, Json]:
    try:
        suite = _suite(Plan.model_validate_json(plan), list(map(ComponentSpec.model_validate_json, specs)), cases)
    except Invalid as invalid:
        return {"errors": list(map(asdict, invalid.problems))}
    results: list[Result] = []
    verdicts = []
    for case in suite.cases:
        # For when the time runs out. A line of the log has a limit, so only the gist goes there.
        name = clip(case.name, _BRIEF_CHARS)
        log(dumps({"name": name}))
        verdicts.append(verdict := _verdict(suite, case, results))
        problems = [clip(each, _BRIEF_CHARS) for each in verdict["problems"]]
        log(dumps(verdict | {"name": name, "problems": problems}))
    passed = sum(each["passed"] for each in verdicts)
    missed = unreached(suite.plan.program.graph, results)
    return {"passed": passed, "failed": len(verdicts) - passed, "cases": verdicts, "unreached": missed}


def _suite(plan: Plan, specs: list[ComponentSpec], source: str) -> Suite:
    components = _BUILT_IN | {spec.name: _stand_in(spec) for spec in specs if _is_a_workers_own(spec)}
    if not isinstance(value := load(source).value, dict):
        raise Invalid(
            [Problem("", f"`cases` is {preview(value)}. Its text should have the key `cases:`, with a list.")]
        )
    written, report = read_cases(source)
    _refuse_reaching_out(written, report, plan, components)
    given = GivenFiles(None)
    return Suite(Path(), plan, components, fit_cases(written, report, plan, given), given)


def _is_a_workers_own(spec: ComponentSpec) -> bool:
    return spec.name not in _BUILT_IN or (gives_way(_BUILT_IN[spec.name].spec) and not gives_way(spec))


def _stand_in(spec: ComponentSpec) -> Component:
    """The gateway does not have its code, so even a pure one needs a mock."""

    def never(**_settings: Json) -> NoReturn:
        raise NotImplementedError(spec.name)

    return Component(spec.model_copy(update={"pure": False, "pure_without": []}), never, False, _AnySettings, {})


def _refuse_reaching_out(written: CaseFile, report: Report, plan: Plan, components: Mapping[str, Component]) -> None:
    for key in sorted(written.model_fields_set & {"components", "connectors"}):
        message = f"`{key}` names files, which are not read here. Remove it: the gateway's own {key} are known."
        report.error((key,), message, at_key=True)
    for index, case in enumerate(written.cases):
        for address in (address for address, mocks in case.mocks.items() if any(mock.real for mock in mocks)):
            node = find_node(plan, address)
            if not isinstance(node, str) and node.activity and not components[node.component].spec.pure:
                message = f"`{address}` uses `{node.use}`, which cannot be `real` here. Give its mock an `output`."
                report.error(("cases", index, "mocks", address), message, at_key=True)


def _verdict(suite: Suite, case: Case, results: list[Result]) -> dict[str, Json]:
    try:
        results.append(result := suite.run(case))
    except StockpotError as error:
        return {"name": case.name, "passed": False, "problems": [clip(error.message, limits.MESSAGE_CHARS)]}
    problems = list(disappointments(case.expect, result))[:_MOST_PROBLEMS]
    written = dumps(result.output)
    output = result.output if len(written) <= _SHOWN_CHARS else clip(written, _SHOWN_CHARS)
    return {"name": case.name, "passed": not problems, "problems": problems, "status": result.status, "output": output}
