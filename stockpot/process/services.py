"""What the gateway and the worker share: the store, Temporal, and the work that keeps the two in step."""

import asyncio
import signal
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from temporalio.client import Client

from stockpot.agents.profiles import Fleet, load_fleet
from stockpot.connections.keeper import Keeper
from stockpot.egress.client import Egress, Policy
from stockpot.language.catalogue import ComponentSpec
from stockpot.loading.connectors import Connectors
from stockpot.loading.library import Library
from stockpot.process.settings import Settings
from stockpot.secrets.vault import Vault
from stockpot.store.agents import backends
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.telemetry import Telemetry, open_telemetry
from stockpot.telemetry.propagation import TracedStarts
from stockpot.temporal.connection import connect, when_it_answers
from stockpot.temporal.dispatcher import Dispatcher
from stockpot.temporal.kept_calls import KeptCalls
from stockpot.temporal.namespace import Namespace
from stockpot.wire.encryption import Encryption


@dataclass(frozen=True)
class Services:
    settings: Settings
    store: Store
    blobs: Blobs
    temporal: Client
    namespace: Namespace
    dispatcher: Dispatcher
    library: Library
    vault: Vault
    egress: Egress
    fleet: Fleet
    telemetry: Telemetry
    kept_calls: KeptCalls
    connections: Keeper
    connectors: Connectors


@asynccontextmanager
async def open_store(settings: Settings, *, upgrade: bool = False, to: str = "head") -> AsyncIterator[Store]:
    if settings.database_url is None:
        settings.data_folder()
    store = Store(settings.database)
    try:
        await store.upgrade(asked=upgrade, to=to)
        yield store
    finally:
        store.close()


@asynccontextmanager
async def open_services(
    settings: Settings,
    built_in: Sequence[ComponentSpec],
    *,
    address: str | None = None,
    lazy: bool = False,
    waiting_until: asyncio.Event | None = None,
    name: str = "stockpot",
) -> AsyncIterator[Services]:
    """`address` overrides Temporal's own settings. `name` is for traces.

    With `lazy`, Temporal need not be up yet. With `waiting_until`, it is waited for until that is set.
    """
    proxy = settings.http_proxy.get_secret_value() if settings.http_proxy else None
    policy, fleet = Policy.parse(settings.egress_allow, proxy), load_fleet(settings.backends)
    async with open_store(settings) as store, Egress(policy) as egress, open_telemetry(name) as telemetry:
        await store.write(backends.publish, fleet)
        blobs = Blobs(settings)
        interceptors = [TracedStarts(telemetry.tracer)] if telemetry.tracer else []
        connecting = partial(connect, settings, store, blobs, address=address, lazy=lazy, interceptors=interceptors)
        temporal = await (when_it_answers(connecting, waiting_until) if waiting_until else connecting())
        library, vault = Library(store, built_in), Vault(store, settings)
        namespace = Namespace(store, temporal.namespace)
        dispatcher = Dispatcher(store, temporal, namespace, Encryption(settings.payload_keys).key_id)
        kept = KeptCalls(store, settings.capacity)
        async with Keeper(store, vault, egress) as keeper:
            yield Services(
                settings,
                store,
                blobs,
                temporal,
                namespace,
                dispatcher,
                library,
                vault,
                egress,
                fleet,
                telemetry,
                kept,
                keeper,
                Connectors(store, library),
            )


def stop_on_signal() -> asyncio.Event:
    """Call it before taking any work, so that no signal finds the process busy and without a handler."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
