"""A user's own `state` wins over the built-in one."""

import pytest

from stockpot.language.catalogue import gives_way
from stockpot.loading.components import built_in_components, load_components
from stockpot.loading.library import Library
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store import components


@pytest.mark.parametrize("queue", [None, "own"])
async def test_on_a_worker_and_in_the_gateways_catalogue(tmp_path, monkeypatch, queue):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text("import stockpot\n@stockpot.component\ndef state(zip_code: str): return 'Ohio'")
    built_in = [each.spec for each in built_in_components()]
    loaded = [each.spec.model_copy(update={"queue": queue}) for each in load_components([str(tmp_path / "mine.py")])]

    async with open_store(Settings(data=tmp_path / "data")) as store:
        await store.write(components.publish, "stockpot", built_in)
        await store.write(components.publish, queue or "stockpot", loaded)
        catalogue = await Library(store, built_in).catalogue()

    assert [spec.name for spec in loaded].count("state") == 1
    assert (list(catalogue["state"].settings["properties"]), catalogue["state"].queue) == (["zip_code"], queue)
    assert gives_way(catalogue["dedupe"]) and catalogue["dedupe"].queue is None
