from stockpot.store.components import publish
from tests.support.api import expect
from tests.support.extras import COMPONENTS, add_pantry, lacking_pantry


def test_a_worker_that_lacks_an_extra_has_recipes_refused_until_it_is_installed(stack, tmp_path, unique):
    site, own, file = lacking_pantry(tmp_path / "site"), tmp_path / "own.py", tmp_path / "recipe.yaml"
    own.write_text(COMPONENTS)
    file.write_text("nodes:\n  count: {use: stocktake}\n")

    def validate():
        return stack.cli("validate", file, "--components", own, PYTHONPATH=str(site))

    def worker():
        return stack.start_worker("--components", own, "--queue", unique, PYTHONPATH=str(site))

    refused = validate()
    assert refused.returncode == 2
    assert "recipe.yaml:2:16: nodes.count: `stocktake` needs the extra `data`" in refused.stderr
    assert "pip install 'stockpot[data]'" in refused.stderr
    stack.kill(worker())
    problem = expect(422, stack.api.put(f"/recipes/{unique}", content=file.read_text()))
    assert "pip install 'stockpot[data]'" in problem["detail"]

    add_pantry(site)
    assert validate().returncode == 0
    running = worker()
    assert stack.api.output(file.read_text()) == "leeks"
    stack.kill(running)
    stack.write(publish, unique, [])
