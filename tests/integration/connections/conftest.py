import asyncio
import time
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest

from stockpot.connections.checking import read_definition
from stockpot.connections.keeper import Keeper, User
from stockpot.connections.records import Records, summary
from stockpot.connections.renewal import Timing
from stockpot.egress.client import Egress, Policy
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.secrets.vault import Vault
from stockpot.store import connections, notifications
from tests.support.oauth_provider import Provider, query_of
from tests.support.waiting import eventually

PATIENT = Timing(request=600, lease=600, outage=0, refusal=600, early=600)


class Kitchen:
    """One connection of one tenant. Each keeper stands for a process."""

    def __init__(self, store, settings, provider, egress, exits):
        self.store, self.settings, self.provider, self._exits = store, settings, provider, exits
        self._egress, self.records = egress, Records(Vault(store, settings))

    async def new_keeper(self, *, store=None, master_key=None, allow=None, proxy=None, **timing):
        store, settings = store or self.store, self.settings
        vault = Vault(store, Settings(data=settings.data, master_key=master_key) if master_key else settings)
        egress = self._egress
        if allow is not None:
            egress = await self._exits.enter_async_context(Egress(Policy.parse(allow, proxy)))
        return await self._exits.enter_async_context(Keeper(store, vault, egress, replace(PATIENT, **timing)))

    async def put(self, *grant, **fields):
        return await self.keeper.put("home", "shop", read_definition(self.provider.definition(*grant, **fields)))

    async def consent_page(self):
        return await self.keeper.consents.begin("home", "shop", "https://pot.example.com/")

    async def come_back(self, page):
        return await self.keeper.consents.finish(**query_of(self.provider.consent(page.url)))

    async def connect(self, **fields):
        """Gives the first access token."""
        await self.put(**fields)
        assert (await self.come_back(await self.consent_page())).error is None
        return (await self.keeper.open("home", "shop")).tokens[0]

    async def token(self, keeper=None, *, rejected=None, run="run-1"):
        keeper = keeper or self.keeper
        return await keeper.access_token(await keeper.open("home", "shop"), User(run, "call"), rejected=rejected)

    async def fifty(self, **more):
        """What each of fifty calls on three processes got, or raised."""
        keepers = [await self.new_keeper() for _ in range(3)]
        calls = (self.token(keepers[number % 3], run=f"run-{number}", **more) for number in range(50))
        return await asyncio.gather(*calls, return_exceptions=True)

    async def held_refresh(self, token, keeper=None):
        """A call whose refresh token the provider has spent, and whose reply waits for `provider.gate`."""
        self.provider.gate.clear()
        count = len(self.provider.issued)
        call = asyncio.create_task(self.token(keeper, rejected=token))
        await self.until(lambda: len(self.provider.issued) > count)
        return call

    async def until(self, condition):
        await asyncio.to_thread(eventually, condition)

    async def row(self):
        return await self.store.read(connections.require, "home", "shop")

    async def shown(self):
        return summary(await self.row())

    async def change(self, **columns):
        await self.store.write(connections.change, await self.row(), "name", **columns)

    async def leave(self, seconds):
        """Of the access token's life."""
        held = self.records.tokens(await self.row())
        await self.change(tokens=self.records.encrypted(replace(held, got_at=time.time() + seconds - held.lifetime)))

    async def notifications(self):
        return (await self.store.read(notifications.search, "home", None, 100, None)).items


@pytest.fixture(scope="module")
async def _stores(tmp_path_factory):
    """Each database is set up once."""
    async with AsyncExitStack() as exits:
        opened = {}

        async def store_on(request):
            if (kind := getattr(request, "param", "sqlite")) not in opened:
                url = request.getfixturevalue("postgres").new_database() if kind == "postgresql" else None
                settings = Settings(data=tmp_path_factory.mktemp("data"), database_url=url, master_key="a" * 16)
                opened[kind] = await exits.enter_async_context(open_store(settings)), settings
            return opened[kind]

        yield store_on


@pytest.fixture(scope="module")
async def _egress():
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        yield egress


@pytest.fixture
def provider(service):
    return Provider(service)


@pytest.fixture
async def kitchen(request, _stores, _egress, provider):
    """On SQLite, unless it is parametrized."""
    store, settings = await _stores(request)
    for table in ("connections", "consents", "notifications"):
        await store.write(lambda db, table=table: db.exec_driver_sql(f"DELETE FROM {table}"))
    async with AsyncExitStack() as exits:
        made = Kitchen(store, settings, provider, _egress, exits)
        made.keeper = await made.new_keeper()
        yield made
        provider.gate.set()
