from types import SimpleNamespace
from unittest.mock import AsyncMock

from gateway.mcp import testing
from tests.support.recipes import CATALOGUE, plan_of

SPINS = """
nodes:
  spin: {use: code, if: "{{ input.spins }}", with: {source: "while True: pass", time_limit: 60}}
"""


async def test_a_timeout_names_its_case_and_keeps_the_finished_ones(monkeypatch):
    library = AsyncMock(**{"link.return_value": plan_of(SPINS), "catalogue.return_value": CATALOGUE})
    asker = SimpleNamespace(app=SimpleNamespace(library=library), who=SimpleNamespace(tenant="a"))
    cases = [{"name": "quick", "input": {"spins": False}}, {"name": "endless", "input": {"spins": True}}]
    await testing.test_recipe.call(asker, {"name": "main", "cases": cases[:1]})  # starts the process
    monkeypatch.setattr(testing, "SECONDS", 2)

    answer = await testing.test_recipe.call(asker, {"name": "main", "cases": cases})

    assert (answer.is_error, answer.content["code"]) == (True, "limit_exceeded")
    assert '"endless"' in answer.content["message"]
    assert [(each["name"], each["passed"]) for each in answer.content["cases"]] == [("quick", True)]
