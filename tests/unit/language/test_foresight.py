"""What the compiler can tell of a run beforehand."""

from dataclasses import dataclass
from itertools import product
from typing import TypedDict

import pytest
from hypothesis import given
from jsonschema import Draft202012Validator

from stockpot import component
from stockpot.components import component_of
from stockpot.errors import Invalid
from stockpot.language.compiler import compile_recipe
from stockpot.language.document import load
from stockpot.language.editor_schema import editor_schema
from stockpot.loading.connector_files import catalogue_of
from stockpot.values import dumps
from tests.support.graphs import graphs, reference
from tests.support.recipes import CATALOGUE, ROOT, documents_in


class Size(TypedDict):
    width: int


@dataclass
class Corner:
    x: int


@dataclass
class Picture:
    url: str
    corner: Corner


@component
def measure() -> Size: ...


@component
def draw() -> Picture: ...


OWN = CATALOGUE | {each.__name__: component_of(each).spec for each in (measure, draw)}
BRANCHES = """
inputs: {url: {type: string}}
nodes:
  first: {use: draw}
  size:  {use: measure}
  check: {use: condition, after: first, with: {expr: data.url}}
  yes:   {use: set, after: check.true, with: {value: {answer: 1}}}
  no:    {use: work, after: check.false}
  join:  {use: work, after: [yes, no]}
  it: """


def warnings_of(recipe):
    return [warning.message for warning in compile_recipe(recipe, OWN).warnings]


@pytest.mark.parametrize(
    ("after", "read", "message"),
    [
        ("first", "input.ulr", "declares no such input. Did you mean `url`?"),
        ("first", "nodes.first.link", "`nodes.first` has no such field"),
        ("first", "nodes.first.corner.y", "`nodes.first.corner` has no such field"),
        ("size", "data.widht", "Did you mean `width`?"),
        ("check.true", "data.uri", "Did you mean `url`?"),
        ("yes", "nodes.yes.anwser", "Did you mean `answer`?"),
        ("first.error", "data.reason", "`code`, `message`, `node`"),
    ],
)
def test_a_field_that_is_not_declared_is_an_error_or_with_a_default_a_warning(after, read, message):
    with pytest.raises(Invalid) as refusal:
        warnings_of(BRANCHES + f"{{use: work, after: {after}, with: {{value: '{{{{ {read} }}}}'}}}}")

    assert message in refusal.value.message
    assert (
        message
        in warnings_of(BRANCHES + f"{{use: work, after: {after}, with: {{value: '{{{{ {read} | default(1) }}}}'}}}}")[0]
    )


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("{use: work, after: join, with: {value: '{{ nodes.yes }}'}}", "may be skipped"),
        (
            "{use: work, after: [first, first.error], with: {value: '{{ nodes.first }}'}}",
            "may be skipped or have failed",
        ),
        ("{use: foreach, after: join, with: {items: []}, nodes: {a: {use: work, if: nodes.no}}}", "may be skipped"),
        ("{use: work, after: [yes, no], join: all}", "can never run"),
        ("{use: work, after: [check.true, first]}", "runs whether or not `check` takes `true`"),
        ("{use: work, after: [check.true, join]}", "its edge from `join` is live either way"),
        ("{use: work, after: join, with: {value: '{{ nodes.yes | default(0) }}'}}", None),
        ("{use: work, after: join, if: nodes.yes is defined, with: {value: '{{ nodes.yes.answer }}'}}", None),
        ("{use: work, after: [join, size], with: {value: '{{ nodes.join }} {{ nodes.check.url }}'}}", None),
        ("{use: work, after: [check.true, first], join: all}", None),
        ("{use: work, after: [check.true, check.false]}", None),
    ],
)
def test_warnings(node, message):
    found = warnings_of(BRANCHES + node)

    assert [message in each for each in found] == [True] if message else found == []


@given(graphs())
def test_a_read_is_warned_of_exactly_when_some_run_would_miss_it(nodes):
    handled = sorted(
        {edge.split(".")[0] for node in nodes.values() for edge in node["after"] if edge.endswith(".error")}
    )
    conditions = [node for node in nodes.values() if node["use"] == "condition"]
    missed = set()
    for verdicts, failures in product(
        product([True, False], repeat=len(conditions)), product([0, 1], repeat=len(handled))
    ):
        for node, verdict in zip(conditions, verdicts, strict=True):
            node["with"] = {"expr": verdict}
        statuses = reference(nodes, {id for id, fails in zip(handled, failures, strict=True) if fails})
        missed |= {id for id, status in statuses.items() if status != "completed"}

    warnings = compile_recipe(
        dumps({"nodes": nodes, "output": {id: f"{{{{ nodes.{id} }}}}" for id in nodes}}), OWN
    ).warnings

    assert {each.path.removeprefix("output.") for each in warnings if each.path.startswith("output.")} == missed


EDITOR = Draft202012Validator(editor_schema(CATALOGUE))


@pytest.mark.parametrize(
    "file",
    [each for each in sorted(ROOT.glob("examples/*/*.yaml")) if "." not in each.stem and "document" not in each.name],
    ids=lambda file: file.name,
)
def test_the_editor_schema_takes_the_examples(file):
    schema = editor_schema(catalogue_of(CATALOGUE.values(), documents_in(file.parent)))
    Draft202012Validator.check_schema(schema)

    assert list(Draft202012Validator(schema).iter_errors(load(file.read_text()).value)) == []


@pytest.mark.parametrize(
    ("node", "is_valid"),
    [
        ("{use: delay, retry: 2, timeout: 1m, with: {seconds: '3'}}", True),
        ("{use: convert, pending: false, with: {to: '{{ input.format }}'}}", True),
        ("{use: htp}", False),
        ("{use: http}", False),
        ("{use: http, with: {url: x, heders: {}}}", False),
        ("{use: convert, with: {to: xls}}", False),
        ("{use: loop, with: {until: true}, nodes: {a: {use: fail, aftr: b}}}", False),
    ],
)
def test_the_editor_schema_tells_right_from_wrong(node, is_valid):
    assert EDITOR.is_valid(load(f"nodes: {{a: {node}}}").value) == is_valid
