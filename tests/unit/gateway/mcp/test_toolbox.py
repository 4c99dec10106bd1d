from types import SimpleNamespace

import pytest

from gateway.mcp import testing, toolbox
from gateway.mcp.asker import Asker
from stockpot.errors import Invalid
from stockpot.language.tool_names import BUILT_IN_TOOLS
from stockpot.loading.library import Library
from stockpot.loading.recipe_files import compile_file
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store.keys import Caller
from tests.support.recipes import CATALOGUE


def test_the_compiler_knows_the_name_of_each_tool():
    assert set(BUILT_IN_TOOLS) == toolbox.BUILT_IN.keys()


def test_a_file_with_a_tools_name_is_refused_only_as_a_tool(tmp_path):
    (file := tmp_path / "get_run.yaml").write_text("nodes: {a: {use: set, with: {value: 1}}}")
    assert compile_file(file, CATALOGUE).program.name == "get_run"

    file.write_text(f"{file.read_text()}\nmcp: true")
    with pytest.raises(Invalid, match="Rename the recipe") as refusal:
        compile_file(file, CATALOGUE)
    assert refusal.value.problems[0].line == 2


async def test_cases_that_take_too_long_are_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(testing, "SECONDS", 0.5)
    endless = "nodes: {a: {use: code, with: {source: 'while True: pass', time_limit: 60}}}"
    async with open_store(Settings(data=tmp_path)) as store:
        asker = Asker(SimpleNamespace(library=Library(store, [CATALOGUE["code"]])), Caller("a", "a"), None, 0)

        answer = await toolbox.call(asker, "test_recipe", {"source": endless, "cases": "cases: [{name: a}]"})

    assert (answer.is_error, answer.content["code"]) == (True, "limit_exceeded")
