"""One refresh among all processes, and none that is lost. On both databases."""

import asyncio
import time

import pytest

from stockpot.connections.keeper import User
from stockpot.errors import ComponentError, NotFound, Unavailable
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.secrets.vault import Vault
from stockpot.store.backup import restore_backup, write_backup
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from tests.support.oauth_provider import query_of
from tests.support.service import Reply

pytestmark = pytest.mark.parametrize("kitchen", ["sqlite", "postgresql"], indirect=True)

OLD_KEY, NEW_KEY = "a" * 16, "b" * 16


class Absent:
    """A store to which writes fail while it is away."""

    def __init__(self, store):
        self.peek, self._write, self.is_away, self.refused = store.peek, store.write, False, 0

    async def write(self, *arguments):
        if self.is_away:
            self.refused += 1
            raise Unavailable("The database does not answer.")
        return await self._write(*arguments)


@pytest.mark.parametrize("seconds_left", [-1, 59])
async def test_fifty_calls_on_three_processes_cause_one_refresh(kitchen, provider, seconds_left):
    first = await kitchen.connect()
    assert set(await kitchen.fifty()) == {first}
    await kitchen.leave(seconds_left)

    (token,) = set(await kitchen.fifty())

    assert token in provider.valid - {first}
    assert len(provider.requests("refresh_token")) == 1


async def test_rejections_before_during_and_after_a_refresh_share_it(kitchen, provider):
    first = await kitchen.connect()
    earliest = await kitchen.held_refresh(first)
    during = asyncio.create_task(kitchen.fifty(rejected=first))
    provider.gate.set()

    tokens = {await earliest, *await during, *await kitchen.fifty(rejected=first)}

    assert tokens == provider.valid - {first}
    assert len(provider.requests("refresh_token")) == 1


async def test_service_that_rejects_every_token_causes_no_storm(kitchen, provider):
    token = await kitchen.connect()
    for _ in range(10):
        token = await kitchen.token(rejected=token)
    assert len(provider.requests("refresh_token")) == 2

    await kitchen.keeper.accepted(await kitchen.keeper.open("home", "shop"), token)
    assert await kitchen.token(rejected=token) != token


async def test_refresh_outlives_the_call_that_began_it_and_holds_up_a_shutdown(kitchen, provider):
    first, keeper = await kitchen.connect(), await kitchen.new_keeper()
    (await kitchen.held_refresh(first, keeper)).cancel()
    closing = asyncio.create_task(keeper.__aexit__())
    await kitchen.row()
    assert keeper.is_refreshing
    assert not closing.done()

    provider.gate.set()
    await closing

    assert (await kitchen.keeper.open("home", "shop")).tokens == tuple(provider.issued[-2:])


async def test_new_tokens_wait_for_a_store_that_is_away(kitchen, provider):
    first, store = await kitchen.connect(), Absent(kitchen.store)
    call = await kitchen.held_refresh(first, await kitchen.new_keeper(store=store))
    store.is_away = True
    provider.gate.set()
    await kitchen.until(lambda: store.refused)
    await kitchen.change(leased_until=time.time() - 1)
    other = asyncio.create_task(kitchen.token(await kitchen.new_keeper(doubt=600), rejected=first))
    store.is_away = False

    assert await call == await other != first
    assert provider.reuses == 0


async def test_lease_is_kept_for_as_long_as_the_endpoint_takes(kitchen, provider):
    first = await kitchen.connect()
    call = await kitchen.held_refresh(first, await kitchen.new_keeper(heartbeat=0.01))
    taken_until = (await kitchen.row()).leased_until
    while (await kitchen.row()).leased_until == taken_until:
        await asyncio.sleep(0.01)
    provider.gate.set()

    assert await call != first
    assert (await kitchen.row()).lease is None


@pytest.mark.parametrize("clock_ahead", [0, 10**6])
async def test_lease_of_a_killed_process_is_taken_over(kitchen, provider, clock_ahead):
    first = await kitchen.connect()
    await kitchen.change(lease="gone", leased_until=time.time() + clock_ahead)

    assert await kitchen.token(await kitchen.new_keeper(lease=0.05, doubt=0.05), rejected=first) != first


async def test_outage_is_one_retryable_error_for_all_and_marks_nothing(kitchen, provider):
    first = await kitchen.connect()
    await kitchen.leave(-1)
    provider.answer(Reply({"error": "invalid_grant"}, 503, {"retry-after": "60"}))

    errors = await kitchen.fifty()

    assert {(error.code, error.retry, error.retry_after > 0) for error in errors} == {("token_error", True, True)}
    assert len(provider.requests("refresh_token")) == 1
    assert ((await kitchen.shown()).state, await kitchen.notifications()) == ("ready", [])
    await kitchen.change(setback=(await kitchen.row()).setback | {"until": 0})
    assert await kitchen.token() in provider.valid - {first}


async def test_revoked_grant_is_marked_and_told_once_and_new_consent_heals_it(kitchen, provider):
    first = await kitchen.connect()
    provider.revoke()

    errors = [*await kitchen.fifty(rejected=first), *await kitchen.fifty()]

    assert {(error.code, error.retry) for error in errors} == {("connection_expired", False)}
    assert all("stockpot connections authorize shop" in error.message for error in errors)
    assert len(provider.requests("refresh_token")) == 1
    (note,) = await kitchen.notifications()
    assert (note.run_id[:4], note.path, note.level) == ("run-", "call", "error")
    assert (await kitchen.put()).state == "expired"
    told = f"{[error.message for error in errors]} {note} {await kitchen.row()}"
    assert "invalid_grant" in told
    assert not [secret for secret in (*provider.issued, "s3cret") if secret in told]

    second = await kitchen.connect()
    assert await kitchen.token() == second
    provider.revoke()
    await kitchen.fifty(rejected=second)
    assert len(await kitchen.notifications()) == 2


async def test_refresh_for_a_replaced_definition_does_not_write_into_the_new_one(kitchen, provider):
    first = await kitchen.connect()
    opened, call = await kitchen.keeper.open("home", "shop"), await kitchen.held_refresh(first)
    await kitchen.put("client_credentials")
    provider.gate.set()

    for late in (call, kitchen.keeper.access_token(opened, User("run-1", "call"))):
        with pytest.raises(ComponentError) as raised:
            await late
        assert (raised.value.code, raised.value.retry) == ("connection_changed", True)
    assert (await kitchen.keeper.open("home", "shop")).tokens == ()


async def test_refresh_is_kept_through_a_change_of_hosts(kitchen, provider):
    call = await kitchen.held_refresh(await kitchen.connect())
    await kitchen.put(hosts=["files.example.com"])
    provider.gate.set()

    assert await kitchen.token(rejected=await call) in provider.valid
    assert provider.reuses == 0


async def test_state_works_once_when_two_come_back_together(kitchen, provider):
    await kitchen.put()
    back = query_of(provider.consent((await kitchen.consent_page()).url))

    outcomes = await asyncio.gather(*(kitchen.keeper.consents.finish(**back) for _ in range(4)))

    assert [outcome.error for outcome in outcomes if outcome] == [None]
    assert len(provider.requests()) == 1


async def test_rotation_covers_definitions_tokens_and_consents_amid_a_refresh(kitchen, provider):
    first, page = await kitchen.connect(), await kitchen.consent_page()
    both = f"{NEW_KEY},{OLD_KEY}"
    kitchen.keeper = await kitchen.new_keeper(master_key=NEW_KEY)
    for attempt in (kitchen.token(), kitchen.put(), kitchen.come_back(page)):
        with pytest.raises(Unavailable, match="The connection `shop` was encrypted under another master key"):
            await attempt
    call = await kitchen.held_refresh(first, await kitchen.new_keeper(master_key=both))

    assert await Vault(kitchen.store, Settings(master_key=both)).rotate() == 1
    assert await kitchen.token() == first
    provider.gate.set()

    assert await call == await kitchen.token() != first
    assert (await kitchen.come_back(page)).error is None


async def test_backup_carries_a_consent_to_the_other_database(kitchen, provider, postgres, tmp_path):
    first = await kitchen.connect()
    url = None if kitchen.settings.database_url else postgres.new_database()
    there = Settings(data=tmp_path / "there", database_url=url)
    there.data_folder()
    await write_backup(kitchen.store, Blobs(kitchen.settings), tmp_path / "backup.zip")
    empty = Store(there.database)
    await restore_backup(empty, Blobs(there), tmp_path / "backup.zip")
    empty.close()

    async with open_store(there) as store:
        assert await kitchen.token(await kitchen.new_keeper(store=store), rejected=first) in provider.valid - {first}


async def test_tenants_have_their_own(kitchen):
    await kitchen.put()

    assert (await kitchen.keeper.names("home"), await kitchen.keeper.names("away")) == (["shop"], [])
    for tenant, name, hint in [("away", "shop", "connections set"), ("home", "shop\0", "Did you mean `shop`")]:
        with pytest.raises(NotFound, match=hint) as raised:
            await kitchen.keeper.open(tenant, name)
        assert raised.value.code == "connection_not_found"
