import tomllib

import pytest
from packaging.requirements import Requirement

from stockpot.errors import Invalid
from stockpot.testing import simulate
from tests.manual.pages import page, spans
from tests.manual.test_samples import defined_by
from tests.support.extras import lacking_pantry_here
from tests.support.recipes import ROOT

EXTRAS = page("components").section("Extras")


def test_the_table_names_what_each_extra_installs():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    del declared["dev"]

    assert {spans(extra)[0]: set(spans(packages)) for extra, packages, _ in EXTRAS.table("Extra")} == {
        extra: {Requirement(each).name for each in packages} - {"stockpot"} for extra, packages in declared.items()
    }


@pytest.fixture
def _lacking(tmp_path):
    with lacking_pantry_here(tmp_path):
        yield


@pytest.mark.usefixtures("_lacking")
def test_the_sample_needs_its_extra_only_for_html():
    own = [defined_by(EXTRAS.block("python"))["first_line"]]

    def run(kind):
        recipe = {"nodes": {"a": {"use": "first_line", "with": {"text": "Soup\nof the day", "kind": kind}}}}
        return simulate(recipe, components=own, mocks={"a": {"real": True}})

    assert run("plain").output == "Soup"
    assert run("{{ 'html' | lower }}").error.code == EXTRAS.says("the node fails with `%s`")
    with pytest.raises(Invalid, match="needs the extra `data`"):
        run("html")
