"""Cases for an `llm` with tools."""

import pytest

from stockpot.errors import BadValue, Invalid
from stockpot.testing import simulate
from tests.support.pets import pets

DOUBLE = "inputs: {n: {type: integer}}\nnodes: {it: {use: set, with: {value: '{{ input.n * 2 }}'}}}"


@pytest.fixture
def played(tmp_path):
    def played(tools, more="", **mocks):
        (tmp_path / "double.yaml").write_text(DOUBLE)
        settings = f"{{provider: openai, model: m, prompt: 'Ask {{{{ 1 + 1 }}}}', tools: {tools}{more}}}"
        (tmp_path / "main.yaml").write_text(f"nodes: {{desk: {{use: llm, with: {settings}}}}}")
        mocks = {key.replace("__", "."): mock for key, mock in mocks.items()}
        return simulate(tmp_path / "main.yaml", connectors={"pets": pets()}, mocks=mocks)

    return played


def calls(*pairs):
    return {"calls": [{"tool": tool, "arguments": arguments} for tool, arguments in pairs]}


def test_a_recipe_tool_really_runs_and_the_case_sees_what_the_model_is_told(played):
    result = played("[double]", desk=[calls(("double", {"n": 2}), ("halve", {})), {"output": {"text": "4"}}])

    first, second = result.calls["desk"]
    assert (first["prompt"], first["results"]) == ("Ask 2", [])
    assert second["results"][0] == "4"
    assert "unknown_tool" in second["results"][1]
    assert result.output["text"] == "4"


def test_each_kind_of_tool_takes_a_mock(played):
    result = played(
        "[double, pets.getPetById, {mcp: docs}]",
        desk=[calls(("double", {"n": 2}), ("pets_getPetById", {"petId": 1}), ("search", {"q": "x"})), {"output": "Ok"}],
        desk__double={"output": 5},
        desk__pets_getPetById={"error": "Gone."},
        desk__docs={"output": "Found."},
    )

    assert result.calls["desk"][1]["results"] == [
        "5",
        "component_error: Gone.",
        "Found.",
    ]
    assert result.calls["desk[3].docs"] == [{"connection": "docs", "tool": "search", "arguments": {"q": "x"}}]


def test_a_server_with_names_offers_only_those(played):
    result = played("[{mcp: docs, names: [search]}]", desk=[calls(("delete", {})), {"output": "No."}])

    assert result.nodes["desk[1].refused"].error.code == "unknown_tool"


def test_a_model_that_never_answers_meets_the_limit(played):
    result = played("[double]", ", max_rounds: 3", desk=calls(("double", {"n": 2})))

    assert (result.error.code, len(result.calls["desk"])) == ("round_limit", 3)


def test_a_mock_does_not_excuse_a_memory_that_would_be_refused(played):
    result = played("[]", ", memory: \"{{ '' }}\"", desk={"output": "Hello."})

    assert (result.error.code, "with.memory" in result.error.message) == ("invalid_settings", True)


@pytest.mark.parametrize(
    ("mocks", "words"),
    [
        ({}, "`desk` uses `llm`, and has no mock"),
        ({"desk": {"output": [1]}}, "Write `{text: …}`, or `calls`"),
        ({"desk": {"real": True}}, "takes one of output, error, calls"),
        ({"desk__double": calls(("double", {}))}, "takes one of output, error"),
        ({"desk__duoble": {"output": 1}}, "Did you mean `double`?"),
    ],
)
def test_a_mistake_in_the_script_is_told(played, mocks, words):
    with pytest.raises((BadValue, Invalid)) as refusal:
        played("[double]", **mocks)

    assert words in str(refusal.value)
