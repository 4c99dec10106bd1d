"""The embedded stack: Temporal as a child process, and a worker and the gateway on a thread of this one."""

import fcntl
import secrets
import signal
import socket
import tempfile
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import ExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from anyio.from_thread import start_blocking_portal

from cli.ports import LOOPBACK, free_port, listen, port_of
from cli.temporal_server import TemporalServer, temporal_server
from stockpot import egress_policy
from stockpot.errors import BadValue
from stockpot.process.private_files import read_or_create
from stockpot.process.settings import Settings, load_settings


@dataclass(frozen=True)
class Ports:
    """0 is any free port. Without `ui` there is no Web UI."""

    gateway: int = 0
    temporal: int = 0
    ui: int | None = None


@dataclass(frozen=True)
class Stack:
    url: str
    api_key: str
    ui_url: str | None
    temporal: TemporalServer


@contextmanager
def embedded(settings: Settings, ports: Ports, sources: Sequence[str] = ()) -> Iterator[Stack]:
    _stop_on_signals()
    data = settings.data_folder()
    with ExitStack() as stack:
        stack.enter_context(_alone_in(data))
        listener = stack.enter_context(listen(ports.gateway, "--port"))
        temporal_port = ports.temporal or free_port()
        ui_port = None if ports.ui is None else ports.ui or free_port()
        with listen(temporal_port, "--temporal-port"), listen(ui_port or 0, "--ui-port"):
            pass  # both are free, and differ
        temporal = stack.enter_context(temporal_server(data, temporal_port, ui_port, settings.temporal_bin))
        url, ui_url = f"http://{LOOPBACK}:{port_of(listener)}", f"http://{LOOPBACK}:{ui_port}" if ui_port else None
        settings = settings.model_copy(
            update={
                "public_url": settings.public_url if "public_url" in settings.model_fields_set else url,
                "egress_allow": f"{settings.egress_allow},{egress_policy.LOOPBACK}",
                "temporal_ui_url": ui_url,
            }
        )
        api_key = _api_key(settings)
        services = _services(settings, api_key, sources, temporal, listener)
        portal = stack.enter_context(start_blocking_portal(backend_options={"use_uvloop": True}))
        stack.enter_context(portal.wrap_async_context_manager(services))
        yield Stack(url, api_key, ui_url, temporal)


@contextmanager
def throwaway(sources: Sequence[str] = ()) -> Iterator[Stack]:
    """A stack for one run, which shares nothing with any other and leaves nothing behind."""
    with tempfile.TemporaryDirectory(prefix="stockpot-") as folder:
        own = {"data": Path(folder), "database_url": None, "blob_url": None, "api_key": None}
        with embedded(load_settings().model_copy(update=own), Ports(), sources) as stack:
            yield stack


def _stop_on_signals() -> None:
    """A script's background job starts with SIGINT ignored, and should still obey it. `nohup` is meant, though."""
    hangup = [] if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN else [signal.SIGHUP]
    for number in (signal.SIGINT, signal.SIGTERM, *hangup):
        signal.signal(number, signal.default_int_handler)


def _api_key(settings: Settings) -> str:
    if settings.api_key:
        return settings.api_key.get_secret_value()
    return read_or_create(settings.data_folder() / "api.key", f"sp_{secrets.token_urlsafe(32)}")


@contextmanager
def _alone_in(data: Path) -> Iterator[None]:
    with (data / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadValue(f"Another `stockpot dev` is using {data}. Stop it, or choose another --data.") from None
        yield


@asynccontextmanager
async def _services(
    settings: Settings, api_key: str, sources: Sequence[str], temporal: TemporalServer, listener: socket.socket
) -> AsyncIterator[None]:
    # Imported only now, while Temporal is starting.
    from gateway.server import serving
    from stockpot.loading.components import built_in_components, load_components
    from stockpot.process.services import open_services
    from stockpot.store import keys
    from stockpot.temporal.reconciler import reconciling
    from worker import working

    components = load_components(sources)
    temporal.wait_until_listening()
    async with open_services(
        settings, [each.spec for each in built_in_components()], address=temporal.address
    ) as services:
        await services.store.write(keys.set_default, api_key)
        async with working(services, components), reconciling(services), serving(services, listener):
            yield
