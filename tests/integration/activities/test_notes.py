"""What one attempt at a call leaves for the next, on a worker and under `stockpot test`."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from activities.context import CallContext
from stockpot.engine.state import derive_key
from stockpot.engine.step import Call, Sealed
from stockpot.secrets.custody import Opening
from stockpot.store.memory import receipts
from stockpot.store.tables import receipts as table
from stockpot.testing.offline import OfflineVault, Shelf, _OfflineContext

SECRET = 'pantry/7c41"e9b2'
CALL = Call("get", "http", {}, None, 1, "id", derive_key(1), "run", "default", "", 60)
WITH_SECRET = replace(CALL, sealed=Sealed({"url": "https://a.example/?key={{ secrets.KEY }}"}, {}, ["url"]))
OPENING = Opening(sent_to=lambda settings: [settings.get("url")])


async def begun(context, call, secret=SECRET):
    await context.custody.receive(call, OfflineVault({"KEY": secret}))
    return context


def on_a_worker(store):
    return lambda call, *secret: begun(CallContext(call, SimpleNamespace(store=store), OPENING), call, *secret)


def offline():
    shelf = Shelf(None)
    return lambda call, *secret: begun(_OfflineContext(call, OPENING, shelf, 0), call, *secret)


@pytest.fixture(params=["worker", "offline"])
def attempt(request, store):
    return on_a_worker(store) if request.param == "worker" else offline()


async def test_notes_reach_later_attempts_under_the_same_key_alone(attempt):
    first, page = await attempt(CALL), [1]
    noted = {"page 1": [1], "%_:~": None, "": {"a": 2**70}, "é": "\0"}
    await first._note("page 1", "replaced")
    for name, value in (noted | {"page 1": page}).items():
        await first._note(name, value)
    page.append("too late")
    others = [replace(CALL, key=CALL.key[:-1] + last) for last in "0123456789abcdef" if last != CALL.key[-1]]
    for other in others:
        await (await attempt(other))._note("page 1", other.key)

    assert await (await attempt(replace(CALL, attempt=2)))._notes() == noted
    await first._forget_notes()
    assert await first._notes() == {}
    assert [await (await attempt(other))._notes() for other in others] == [{"page 1": each.key} for each in others]


async def test_a_noted_secret_is_opened_again_and_stays_secret_after_it_was_replaced(attempt):
    page = {"next": "https://a.example/?page=2&key=pantry%2F7c41%22e9b2", "items": [{SECRET: f"is {SECRET}"}]}
    await (await attempt(WITH_SECRET))._note("page", page)

    second = await attempt(WITH_SECRET, "another-secret")

    assert await second._notes() == {"page": page}
    assert "7c41" not in str(second.custody.seal(page)) + second.custody.scrubber.text(page["next"])


async def test_the_store_holds_no_secret(store):
    await (await on_a_worker(store)(WITH_SECRET))._note("page", f"key={SECRET}")

    [stored] = await store.read(lambda db: db.scalars(select(table.c.result)).all())
    assert stored.startswith("key=***sealed-")
    assert "7c41" not in stored


async def test_a_restored_copy_has_the_notes_and_forgets_only_its_own(store):
    original, copy = [await on_a_worker(store)(replace(CALL, run_id=id)) for id in ("original", "copy")]
    await store.write(receipts.once, CALL, lambda: "not a note")
    await original._note("1", 1)
    await copy._note("2", 2)

    assert await copy._notes() == {"1": 1, "2": 2}
    await copy._forget_notes()
    assert await original._notes() == {"1": 1}
