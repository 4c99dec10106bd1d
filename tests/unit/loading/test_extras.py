import shlex
import subprocess
import sys
import tomllib

import pytest

from stockpot import Extra, component
from stockpot.errors import BadValue, Invalid
from stockpot.loading import extras
from stockpot.loading.components import built_in_components, load_components
from stockpot.loading.library import Library
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store.components import publish
from stockpot.testing import simulate
from stockpot.wire.protocol import TASK_QUEUE
from tests.support.extras import COMPONENTS, add_pantry, lacking_pantry_here
from tests.support.recipes import ROOT

COMMAND = f"{shlex.quote(sys.executable)} -m pip install 'stockpot[data]'"


@pytest.fixture
def site(tmp_path):
    with lacking_pantry_here(tmp_path / "site") as folder:
        yield folder


@pytest.fixture
def own(site):
    (site / "own.py").write_text(COMPONENTS)
    return [
        each.function for each in load_components([str(site / "own.py")]) if each.spec.name in ("stocktake", "skim")
    ]


def refusal_of(node, components):
    with pytest.raises(Invalid) as refused:
        simulate(f"nodes:\n  a: {node}", components=components)
    (problem,) = refused.value.problems
    return problem


@pytest.mark.parametrize(
    ("node", "place", "subject"),
    [
        ("{use: stocktake}", "nodes.a.use", "`stocktake`"),
        ("{use: skim, with: {kind: pdf}}", "nodes.a.with.kind", "`skim` with `kind: pdf`"),
        ("{use: skim}", "nodes.a.use", "`skim` with `kind: sheet`"),
        ("{use: foreach, with: {items: []}, nodes: {b: {use: stocktake}}}", "nodes.a.nodes.b.use", "`stocktake`"),
    ],
)
def test_a_recipe_that_needs_a_missing_extra_is_refused_with_the_command(own, node, place, subject):
    problem = refusal_of(node, own)

    assert (problem.path, problem.line) == (place, 2)
    assert problem.message.endswith(f"{subject} needs the extra `data`, which is not installed. Run: {COMMAND}")


def test_settings_that_do_not_need_it_work_without_it(own):
    assert simulate("nodes: {a: {use: skim, with: {kind: csv}}}", components=own).output == "csv"


def test_a_computed_setting_that_needs_it_fails_its_node_without_a_retry(own):
    recipe = "nodes: {a: {use: skim, retry: {max: 3}, with: {kind: '{{ input.kind }}'}}}"

    assert simulate(recipe, components=own, input={"kind": "csv"}).output == "csv"
    failed = simulate(recipe, components=own, input={"kind": "pdf"})
    assert (failed.error.code, failed.elapsed) == ("missing_extra", 0)
    assert COMMAND in failed.error.message


def test_too_old_a_version_counts_as_missing_and_the_right_one_runs(site, own):
    add_pantry(site, "1.9")
    assert COMMAND in refusal_of("{use: stocktake}", own).message

    add_pantry(site, "2.0")
    assert simulate("nodes: {a: {use: stocktake}}", components=own).output == "leeks"


def test_an_environment_without_pip_is_given_uvs_command(own, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)

    command = refusal_of("{use: stocktake}", own).message.partition("Run: ")[2]

    assert shlex.split(command) == ["uv", "pip", "install", "--python", sys.executable, "pantry>=2"]


def test_a_wrong_declaration_is_refused():
    def skim(kind: str): ...

    with pytest.raises(BadValue, match=r"`skim` needs the extra `dta`.*Did you mean `data`"):
        simulate("nodes: {}", components=[component(extras=["dta"])(skim)])
    with pytest.raises(ValueError, match="Did you mean `kind`"):
        component(extras=[Extra("data", when={"knid": ["pdf"]})])(skim)
    with pytest.raises(TypeError, match=r"when=\{'kind': \['pdf'\]\}"):
        component(extras=[Extra("data", when={"kind": "pdf"})])(skim)


@pytest.mark.parametrize(("gateway", "worker"), [({"ai": "here"}, {}), ({}, {"ai": "there"})])
async def test_a_gateway_goes_by_the_extras_of_its_workers(tmp_path, gateway, worker):
    llm = next(each.spec for each in built_in_components() if each.spec.name == "llm")
    async with open_store(Settings(data=tmp_path)) as store:
        library = Library(store, [llm.model_copy(update={"missing": gateway})])
        assert (await library.catalogue())["llm"].missing == gateway

        await store.write(publish, TASK_QUEUE, [llm.model_copy(update={"missing": worker})])
        assert (await library.catalogue())["llm"].missing == worker


def test_all_holds_every_extra_that_users_can_want():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    (everything,) = declared["all"]

    assert set(everything.removeprefix("stockpot[").removesuffix("]").split(",")) == declared.keys() - {"all", "dev"}


IMPORTED = """
import sys, worker
def libraries():
    return {name.partition(".")[0] for name in sys.modules} - sys.stdlib_module_names
before = libraries()
assert worker.built_in_components() and not {"apprise", "pydantic_monty", "psycopg"} & before
print(*libraries() - before)
"""


def test_a_worker_imports_no_components_library_until_it_is_used():
    listed = subprocess.run([sys.executable, "-c", IMPORTED], cwd=ROOT, capture_output=True, text=True, check=True)

    assert set(listed.stdout.split()) <= {"packaging"}
