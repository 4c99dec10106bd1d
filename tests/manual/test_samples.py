"""The pages' samples of Python, YAML and XML do what is said of them. test_pages.py compiles their recipes."""

import json

import pytest

from stockpot.agents.profiles import load_fleet
from stockpot.testing import simulate
from tests.manual.pages import MANUAL, page, spans
from tests.support.recipes import ROOT

# The recipe that testing.md has in mind.
ORDER = """
inputs: {total: {type: number}}
nodes:
  review: {use: approval, with: {timeout: 3d}}
  ship: {use: http, after: review.approved, with: {url: "https://example.com/shipments"}}
  overdue: {use: notify, after: review.error, with: {title: Nobody answered, level: warning}}
output: "{{ nodes.ship | default(none) }}"
"""


def defined_by(code):
    names = {"__name__": "sample"}
    exec(code, names)
    return names


def test_the_cases_and_the_tests_of_a_recipe_pass(tmp_path, monkeypatch):
    testing = page("testing")
    recipe, cases = testing.says("Cases for `%s` go in `%s` beside it")
    (tmp_path / recipe).write_text(ORDER)
    (tmp_path / cases).write_text(testing.block("yaml", "cases:"))
    (tmp_path / "components.py").write_text("import stockpot\n@stockpot.component\ndef unused(): pass")
    monkeypatch.chdir(tmp_path)

    tests = [test for name, test in defined_by(testing.block("python", "simulate")).items() if name.startswith("test_")]

    assert tests
    for test in tests:
        test()


def test_a_component_of_your_own():
    word_count = defined_by(page("components").block("python", "word_count"))["word_count"]

    def run(**settings):
        recipe = {"nodes": {"a": {"use": "word_count", "with": settings}}}
        return simulate(recipe, components=[word_count], mocks={"a": {"real": True}})

    assert run(text="leek soup").output == {"words": 2}
    assert run(text="leek soup", minimum=3).error.code == "too_short"


def test_the_sample_of_code():
    recipe = page("code").block("yaml", "net = sum")

    assert simulate(recipe, input={"prices": [4, 6]}).output == {"net": 10, "gross": 12}


def test_the_sample_of_an_attachment():
    sent = simulate(page("convert").block("yaml", "to: base64"), mocks={"send": {"output": {}}}).calls["send"]

    assert sent[0]["json"] == {"attachments": [{"filename": "menu.txt", "content": "TGVlayBhbmQgcG90YXRv"}]}


@pytest.mark.parametrize(("xml", "result"), page("convert").table("XML", "Value"))
def test_what_xml_is_read_as(xml, result):
    recipe = {"nodes": {"a": {"use": "convert", "with": {"to": "json", "value": spans(xml)[0]}}}}

    assert simulate(recipe).output == json.loads(spans(result)[0])


def test_the_loop_that_gathers_pages():
    replies = [{"output": {"rows": [1, 2], "next": "https://example.com/2"}}, {"output": {"rows": [3], "next": None}}]
    recipe = page("composing").block("yaml", "collect: true")

    result = simulate(recipe, input={"url": "https://example.com/1"}, mocks={"pages.get": replies})

    assert result.output == [1, 2, 3]


@pytest.mark.parametrize("holding", ["shell: {", "workspace_roots:", "providers:"])
def test_a_file_of_backends_is_accepted(tmp_path, holding):
    (tmp_path / "backends.yaml").write_text(page("agents").block("yaml", holding))

    load_fleet(tmp_path / "backends.yaml")


def test_every_example_is_listed():
    listed = {cell[1:].partition("]")[0] for cell, _ in page("examples/README.md").table("Folder")}

    assert listed == {file.parent.name for file in ROOT.glob("examples/*/*.test.yaml")}


def test_no_sample_of_python_is_left_out():
    """test_extras.py, live/ and the tests of connections run those that are not run here."""
    counts = {each.name: len(each.blocks("python")) for each in MANUAL if each.blocks("python")}

    assert counts == {"docs/components.md": 2, "docs/connections.md": 1, "docs/testing.md": 2, "docs/waiting.md": 1}
