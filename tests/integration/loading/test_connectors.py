"""Connectors in a real store, as the libraries of several processes see them."""

import asyncio
import itertools

import pytest
from sqlalchemy import delete, func, select

from stockpot.errors import Invalid, NotFound
from stockpot.loading import connectors as importing
from stockpot.loading.connector_child import digested
from stockpot.loading.connector_reading import Allowance, parsed, read_apart
from stockpot.loading.connectors import Connectors
from stockpot.loading.library import Library
from stockpot.process.settings import Settings
from stockpot.store import components, connectors, tables
from stockpot.store.backup import restore_backup, write_backup
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.values import dumps, limits
from tests.support.pets import pets
from tests.support.recipes import CATALOGUE

GET = b"nodes: {a: {use: pets.getPetById, with: {petId: 7}}}"
PLAIN = b"nodes: {a: {use: work}}"


@pytest.fixture
def in_process(monkeypatch):
    """Each operation is a write of its own, and no child is started."""

    async def read(name, document, url):
        return parsed(b"".join(digested(name, document, url)))

    monkeypatch.setattr(importing, "read_apart", read)
    monkeypatch.setattr(importing, "_BYTES_A_WRITE", 1)


class Process:
    def __init__(self, store):
        self.library = Library(store, list(CATALOGUE.values()))
        self.connectors = Connectors(store, self.library)

    async def add(self, name="pets", **changes):
        return await self.connectors.put("default", name, dumps(pets(**changes)).encode())

    async def path(self, recipe="get"):
        return (await self.library.plan("default", recipe)).programs["get"].graph.nodes["a"].activity.operation.path


@pytest.fixture
async def gateway(store, in_process):
    process = Process(store)
    await process.add()
    await process.library.put("default", "get", GET)
    return process


async def rows(store):
    return await store.read(lambda db: db.scalar(select(func.count()).select_from(tables.operations)))


async def test_another_process_sees_a_replacement_and_a_deletion_at_once(store, gateway):
    worker = Process(store)
    await gateway.library.put("default", "outer", b"nodes: {a: {use: call, with: {recipe: get}}}")
    assert await worker.path("outer") == "/pets/{petId}"

    await gateway.add(path="/animals")
    assert (await worker.path("outer"), await rows(store)) == ("/animals/{petId}", 4)

    await gateway.connectors.remove("default", "pets")
    with pytest.raises(Invalid, match="There is no connector `pets`"):
        await worker.path()
    assert await rows(store) == 0
    with pytest.raises(NotFound):
        await gateway.connectors.remove("default", "pets")


async def test_other_recipes_stay_compiled_and_never_ask_for_a_connector(gateway, monkeypatch):
    await gateway.library.put("default", "plain", PLAIN)
    plain, get = [await gateway.library.program("default", name) for name in ("plain", "get")]

    await gateway.add("Pets")
    await gateway.add()

    assert await gateway.library.program("default", "get") is get
    assert await gateway.path() == "/pets/{petId}"
    monkeypatch.setattr("stockpot.loading.library.connectors", None)
    assert await gateway.library.program("default", "plain") is plain
    assert (await gateway.library.check("default", PLAIN)).warnings == []


async def test_a_wrong_name_gets_a_suggestion_from_the_tenants_own(gateway):
    with pytest.raises(Invalid, match=r"Did you mean `pets\.getPetById`\?"):
        await gateway.library.check("default", GET.replace(b"ById", b"ByID"))
    with pytest.raises(Invalid, match="no such component"):
        await gateway.library.check("default", b'{"nodes": {"a": {"use": "pets.\\u0000"}}}')
    with pytest.raises(Invalid, match="There is no connector `pets`") as refusal:
        await gateway.library.check("another", GET)
    assert "Did you mean" not in refusal.value.message


async def test_a_replacement_names_the_recipes_that_it_breaks(gateway):
    await gateway.library.put("default", "list", b"nodes: {a: {use: pets.listPets}}")

    (warning,) = (await gateway.add(getter="findPet")).warnings

    assert warning.message.startswith("The stored recipe `get` cannot start now: nodes.a uses `pets.getPetById`")


async def test_a_workers_component_wins_over_an_operation_of_its_name(store, gateway):
    own = CATALOGUE["work"].model_copy(update={"name": "pets.listPets"})
    await store.write(components.publish, "stockpot", [own])

    (warning,) = (await gateway.add()).warnings

    assert "A worker has a component named `pets.listPets`" in warning.message
    program = (await gateway.library.check("default", b"nodes: {a: {use: pets.listPets}}")).program
    assert program.graph.nodes["a"].component == "pets.listPets"


async def test_an_import_that_is_cut_off_changes_nothing_and_is_swept_by_the_next(store, gateway, monkeypatch):
    with monkeypatch.context() as broken, pytest.raises(TypeError):
        broken.setattr(connectors, "publish", None)
        await gateway.add(path="/animals")
    assert (await Process(store).path(), await rows(store)) == ("/pets/{petId}", 8)

    await gateway.add(path="/beasts")

    assert (await gateway.path(), await rows(store)) == ("/beasts/{petId}", 4)


async def test_imports_that_race_leave_one_of_them_whole(store, gateway):
    paths = ["/a", "/b", "/c"]
    racing = asyncio.gather(*(Process(store).add(path=path) for path in paths))
    seen = set()
    while not racing.done():
        seen.add(await Process(store).path())
    await racing

    assert seen <= {f"{path}/{{petId}}" for path in ("/pets", *paths)}
    assert await rows(store) == len(await store.read(connectors.all_specs, "default")) == 4


async def test_an_import_goes_on_however_often_it_is_swept(store, gateway, monkeypatch):
    publish, tries = connectors.publish, itertools.count()

    def swept_first(db, edition, *rest):
        if next(tries) < 10:
            db.execute(delete(tables.operations).where(edition.rows))
        return publish(db, edition, *rest)

    monkeypatch.setattr(connectors, "publish", swept_first)

    await gateway.add(path="/animals")

    assert (await Process(store).path(), await rows(store)) == ("/animals/{petId}", 4)


async def test_a_sweep_leaves_what_is_staged_behind_it(store, gateway, monkeypatch):
    sweep, sweeps = connectors.sweep, itertools.count()

    def followed_by_an_import(db, edition, *rest):
        swept = sweep(db, edition, *rest)
        if not next(sweeps):
            connectors.stage(db, edition, [("pets.listPets", b"{}")])
        return swept

    monkeypatch.setattr(connectors, "sweep", followed_by_an_import)

    await gateway.connectors.remove("default", "pets")

    assert await rows(store) == 1


async def test_a_backup_carries_it_to_the_other_database(store, gateway, settings_on_each, postgres, tmp_path):
    await write_backup(store, Blobs(settings_on_each), tmp_path / "backup.zip")
    url = None if settings_on_each.database_url else postgres.new_database()
    settings = Settings(data=tmp_path / "other", database_url=url)
    settings.data_folder()
    other = Store(settings.database)
    try:
        await restore_backup(other, Blobs(settings), tmp_path / "backup.zip")

        assert await Process(other).path() == "/pets/{petId}"
    finally:
        other.close()


@pytest.mark.parametrize(
    ("allowance", "limit"),
    [(Allowance(memory=100 * limits.MIB), "100 MiB of memory"), (Allowance(patience=0.01), "0.01 s")],
)
async def test_a_reader_that_needs_too_much_is_stopped(allowance, limit):
    document = dumps(pets() | {"x-padding": [[]] * 5_000_000}).encode()

    with pytest.raises(Invalid, match=f"more than the limit of {limit}"):
        await read_apart("pets", document, None, allowance)
