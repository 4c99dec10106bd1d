"""A recipe with its cases: `order.test.yaml` beside `order.yaml`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from stockpot.components import Component, component_of
from stockpot.errors import BadValue, Invalid, Problem
from stockpot.language.compiler import compile_recipe
from stockpot.language.document import load
from stockpot.language.plan import Plan
from stockpot.language.report import Report
from stockpot.loading.components import load_components
from stockpot.loading.connector_files import Documents, catalogue_of
from stockpot.loading.extras import with_missing_extras
from stockpot.loading.recipe_files import CASES_SUFFIX, beside, in_file, link_files, read_bytes
from stockpot.testing.cases import Case, CaseFile
from stockpot.testing.given_files import GivenFiles
from stockpot.testing.player import Player, Result
from stockpot.testing.script import mistakes
from stockpot.testing.verdict import disappointments
from stockpot.values import Json, dotted, dumps


@dataclass(frozen=True)
class Suite:
    file: Path
    plan: Plan
    components: Mapping[str, Component]
    cases: list[Case]
    given: GivenFiles = field(default_factory=lambda: GivenFiles(Path()))

    @classmethod
    def load(cls, file: Path | str, components: Sequence[str] = (), connectors: Documents | None = None) -> "Suite":
        """From the file of cases. Raises `Invalid`, with the `file` that is wrong."""
        file = Path(file)
        recipe = beside(file, file.name.removesuffix(CASES_SUFFIX))
        with in_file(file):
            written, report = read_cases(read_bytes(file))
            loaded = _by_name(load_components([*components, *(str(file.parent / each) for each in written.components)]))
            documents = {
                **{name: file.parent / each for name, each in written.connectors.items()},
                **(connectors or {}),
            }
            plan = link_files(recipe, catalogue_of((each.spec for each in loaded.values()), documents)).plan
            given = GivenFiles(file.parent)
            cases = fit_cases(written, report, plan, given)
        return cls(file, plan, loaded, cases, given)

    def run(self, case: Case) -> Result:
        case = self.given.resolve(case, self.plan)
        return Player(self.plan, self.components, case, self.given).play()

    def check(self, case: Case) -> Result:
        """Raises `AssertionError` with all that is not as the case expects."""
        result = self.run(case)
        if found := list(disappointments(case.expect, result)):
            raise AssertionError("\n".join(found))
        return result


def read_cases(source: str | bytes) -> tuple[CaseFile, Report]:
    document = load(source)
    report = Report(document)
    written = report.read(CaseFile, document.value, ())
    if written is None or report.errors:
        raise Invalid(report.errors)
    return written, report


def fit_cases(written: CaseFile, report: Report, plan: Plan, given: GivenFiles) -> list[Case]:
    """The cases with their files resolved. Raises `Invalid` with all that `report` then holds."""
    cases = []
    for index, case in enumerate(written.cases):
        for path, message in mistakes(case, plan):
            report.error(("cases", index, *path), message, at_key=True)
        try:
            cases.append(given.resolve(case, plan))
        except BadValue as error:
            report.error(("cases", index, "input"), error.message)
    if report.errors:
        raise Invalid(report.errors)
    return cases


def find_suites(place: Path | str) -> list[Path]:
    """The files of cases for a recipe, or anywhere under a folder."""
    place = Path(place)
    if place.is_dir():
        found = place.rglob(f"*{CASES_SUFFIX}")
        return sorted(file for file in found if not any(part.startswith(".") for part in file.relative_to(place).parts))
    return [place if place.name.endswith(CASES_SUFFIX) else place.with_name(place.stem + CASES_SUFFIX)]


def simulate(
    recipe: Path | str | Mapping[str, Json],
    *,
    components: Iterable[Callable[..., Json]] = (),
    connectors: Documents | None = None,
    **case: Json,
) -> Result:
    """Run a recipe, given as a file, as text or as a dict. The other arguments are the keys of a case."""
    own = [component_of(function) for function in components]
    if None in own:
        raise BadValue("Each of `components` must be a function marked with `@component`.")
    loaded = _installed() | _by_name(map(with_missing_extras, filter(None, own)))
    catalogue = catalogue_of((each.spec for each in loaded.values()), connectors or {})
    if isinstance(recipe, Path) or (isinstance(recipe, str) and ":" not in recipe):
        plan = link_files(Path(recipe), catalogue).plan
    else:
        program = compile_recipe(recipe if isinstance(recipe, str) else dumps(recipe), catalogue).program
        plan = Plan(main=program.name, programs={program.name: program})
    parsed = Case.model_validate({"name": "simulation", **case})
    if found := [Problem(dotted(path), message) for path, message in mistakes(parsed, plan)]:
        raise Invalid(found)
    suite = Suite(Path(), plan, loaded, [parsed])
    return suite.check(parsed) if "expect" in case else suite.run(parsed)


@cache
def _installed() -> dict[str, Component]:
    return _by_name(load_components())


def _by_name(components: Iterable[Component]) -> dict[str, Component]:
    return {component.spec.name: component for component in components}
