from types import SimpleNamespace
from uuid import uuid4

import pytest

from activities.context import CallContext
from stockpot.components import component_of
from stockpot.connections.checking import read_definition
from stockpot.connections.keeper import Keeper
from stockpot.egress.client import Egress, Policy
from stockpot.engine.step import Call
from stockpot.errors import StockpotError
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.secrets.custody import Opening
from stockpot.secrets.vault import Vault
from stockpot.store.blobs import Blobs
from stockpot.store.memory import lookahead
from tests.support.mail_servers import ImapServer, SmtpServer
from tests.support.oauth_provider import Provider
from tests.support.tls_proxy import make_certificates


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    make_certificates(folder := tmp_path_factory.mktemp("certificates"))
    return folder


@pytest.fixture
def smtp(certificates):
    with SmtpServer(certificates) as server:
        yield server


@pytest.fixture(scope="module")
def imap(certificates):
    with ImapServer(certificates) as server:
        yield server


class Node:
    """Calls components as a worker does, with no run around them. Each call is an attempt under the same key."""

    def __init__(self, services):
        self.services, self.key, self.looked_up = services, uuid4().hex, []
        self.begin()

    def begin(self):
        call = Call("mail", "mail", {}, None, 1, "id", self.key, "run", "home", "", 60)
        self.ctx, self.logs = CallContext(call, self.services, Opening()), []
        self.ctx.log = lambda message, level="info": self.logs.append((level, message))

    async def resolve(self, host, port):
        self.looked_up.append(host)
        return ["127.0.0.1"]

    async def connect(self, definition, name="post"):
        await self.services.connections.put("home", name, read_definition(definition))

    async def __call__(self, function, **settings):
        self.begin()
        return await function(**component_of(function).arguments({"connection": "post", **settings}), ctx=self.ctx)

    async def failure(self, function, **settings):
        with pytest.raises(StockpotError) as raised:
            await self(function, **settings)
        return raised.value


@pytest.fixture(scope="module")
async def _services(tmp_path_factory):
    settings = Settings(data=tmp_path_factory.mktemp("data"), master_key="a" * 16)
    async with (
        open_store(settings) as store,
        Egress(Policy.parse("127.0.0.1")) as egress,
        Keeper(store, Vault(store, settings), egress) as keeper,
    ):
        yield SimpleNamespace(store=store, blobs=Blobs(settings), egress=egress, connections=keeper)


@pytest.fixture
async def node(_services, certificates, monkeypatch):
    made = Node(_services)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "ca.pem"))
    monkeypatch.setattr(_services.egress, "resolver", made.resolve)
    monkeypatch.setattr(lookahead, "dedupes_after", lambda db, call: [])
    return made


@pytest.fixture
async def provider(node, service):
    """Stored as the connection `account`."""
    made = Provider(service)
    await node.connect(made.definition("client_credentials"), "account")
    return made
