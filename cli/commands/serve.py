"""The commands that keep running."""

import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer

from cli import files, options, terminal

if TYPE_CHECKING:
    import socket

    from stockpot.process.settings import Settings

log = logging.getLogger("gateway")

Port = Annotated[int, typer.Option(help="The gateway's port.")]
MetricsPort = Annotated[int | None, typer.Option(help="Serve Prometheus metrics on this port.")]
PublicUrl = Annotated[str | None, typer.Option(help="Where outside services reach the gateway, for callbacks.")]


def dev(
    port: Port = 8080,
    temporal_port: Annotated[int, typer.Option(help="Temporal's port.")] = 7233,
    ui_port: Annotated[int, typer.Option(help="The port of Temporal's Web UI.")] = 8233,
    data: options.Data = None,
    components: options.Components = None,
    connectors: options.Connectors = None,
    recipes: Annotated[
        Path | None,
        typer.Option(help="Store this folder's recipes, and again as they are saved.", exists=True, file_okay=False),
    ] = None,
    public_url: PublicUrl = None,
    allow_shell: options.AllowShell = False,
) -> None:
    """Run Temporal, its Web UI, a worker and the gateway on this machine."""
    from cli.commands.connectors import add_file
    from cli.discovery import announced
    from cli.reloading import Reloader
    from cli.stack import Ports, embedded
    from stockpot.client import Client
    from stockpot.process.logs import set_up_logging
    from stockpot.process.settings import load_settings

    settings = load_settings(data=data, public_url=public_url, allow_shell=allow_shell or None)
    documents = files.by_name("--connector", connectors)
    set_up_logging(settings.log_level, settings.log_format)
    with (
        suppress(KeyboardInterrupt),
        embedded(settings, Ports(port, temporal_port, ui_port), components or ()) as stack,
        announced(settings.data_folder(), stack.url, stack.api_key),
        Client(stack.url, stack.api_key) as client,
    ):
        for name, file in documents.items():
            add_file(client, name, file)
        terminal.say("Stockpot is ready.\n", "bold green")
        terminal.say(f"  Console          {stack.url}/#key={quote(stack.api_key, safe='')}")
        terminal.say(f"  API              {stack.url}/api/v1  (OpenAPI at /openapi.json)")
        terminal.say(f"  API key          {'from STOCKPOT_API_KEY' if settings.api_key else stack.api_key}")
        terminal.say(f"  Temporal         {stack.temporal.address}")
        terminal.say(f"  Temporal Web UI  {stack.ui_url}")
        terminal.say(f"  Data             {settings.data_folder()}")
        terminal.say("\nOther `stockpot` commands find this stack by themselves. Ctrl-C stops it.")
        reloader = Reloader(client, recipes, but=documents.values()) if recipes else None
        while True:
            stack.temporal.check()
            if reloader:
                reloader.push_changes()
            time.sleep(0.5)


def gateway(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Port = 8080,
    data: options.Data = None,
    metrics_port: MetricsPort = None,
) -> None:
    """Serve the API of a deployment. Temporal is found by TEMPORAL_ADDRESS."""
    import uvloop

    from cli.ports import listen
    from stockpot.process.logs import set_up_logging
    from stockpot.process.settings import load_settings

    settings = load_settings(data=data, metrics_port=metrics_port)
    set_up_logging(settings.log_level, settings.log_format)
    with listen(port, "--port", host) as listener:
        uvloop.run(_serve_gateway(settings, listener))


async def _serve_gateway(settings: "Settings", listener: "socket.socket") -> None:
    from gateway.server import serving
    from stockpot.loading.components import built_in_components
    from stockpot.process.services import open_services, stop_on_signal
    from stockpot.store import keys
    from stockpot.temporal.reconciler import reconciling

    built_in = [each.spec for each in built_in_components()]
    async with open_services(settings, built_in, lazy=True, name="stockpot-gateway") as services:
        if settings.api_key:
            await services.store.write(keys.set_default, settings.api_key.get_secret_value())
        elif not await services.store.read(keys.list_all):
            log.warning("There is no API key yet. Make one with `stockpot keys create`, or set STOCKPOT_API_KEY.")
        stop, metrics = stop_on_signal(), services.telemetry.metrics
        metrics.count_runs_in(services.store)
        async with (
            metrics.exposed(settings.metrics_host, settings.metrics_port),
            reconciling(services),
            serving(services, listener),
        ):
            log.info("Listening on %s port %s", *listener.getsockname()[:2])
            await stop.wait()
            log.info("Stopping")


def worker(
    components: options.Components = None,
    queue: Annotated[str, typer.Option(help="On another task queue than this, it runs only components.")] = "stockpot",
    data: options.Data = None,
    metrics_port: MetricsPort = None,
    processes: Annotated[
        int, typer.Option(help="Run this many workers under a supervisor. Their metrics ports are consecutive.")
    ] = 1,
    allow_shell: options.AllowShell = False,
) -> None:
    """Run the recipes and components of a deployment. Temporal is found by TEMPORAL_ADDRESS."""
    from cli import supervised, supervisor
    from stockpot.process.settings import load_settings

    settings = load_settings(data=data, metrics_port=metrics_port, allow_shell=allow_shell or None)
    sources = components or ()
    if processes != 1:
        supervisor.supervise(processes, settings, sources, queue)
    elif supervised.VARIABLE in os.environ:
        supervised.work(settings, sources, queue)
    else:
        from worker import run

        run(settings, sources, queue)
