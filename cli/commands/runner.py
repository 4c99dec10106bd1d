"""`stockpot runner`: starting runners by hand."""

from pathlib import Path
from typing import Annotated

import typer

from cli import options, terminal
from cli.remote import client_of, remote_group
from stockpot.errors import Invalid
from stockpot.loading.recipe_files import in_file, read_bytes
from stockpot.values import dumps

app = remote_group("Start agent runners by hand.")


@app.command()
def start(
    context: typer.Context,
    id: options.RunId,
    data: Annotated[Path | None, typer.Option(help="Its log goes in `logs` here.", envvar="STOCKPOT_DATA")] = None,
) -> None:
    """Start a runner for an agent run, as a process here or a Kubernetes Job, and print where it is as JSON."""
    from cli.discovery import user_folder
    from stockpot.agents import kubernetes, local, wire
    from stockpot.client import Client

    client = client_of(context)
    made = client.fetch(wire.Registered, "POST", ("runners", "register"), content=dumps({"runId": id}))
    token, provider = made.token or "", made.provider
    if provider and provider.kind == "kubernetes":
        place = kubernetes.start_job(provider, made.runner_id, provider.gateway_url or client.url, token)
    else:
        place, _ = local.start_process(
            made.runner_id, client.url, token, (data.absolute() if data else user_folder()) / "logs"
        )
    with Client(client.url, token) as as_runner:
        as_runner.request("POST", ("runners", "register"), content=dumps({"place": place}))
    terminal.print_json({"runnerId": made.runner_id, "runId": id, "providerId": made.provider_id, **place})


@app.command()
def run(spec: Annotated[Path, typer.Argument(help="An agent run's body, as YAML or JSON, with a `prompt`.")]) -> None:
    """Run one turn here, with no gateway, and print its events as lines of JSON."""
    import asyncio

    from runner.standalone import run_alone
    from stockpot import egress_policy
    from stockpot.agents.profiles import load_fleet
    from stockpot.agents.spec import AgentSpec
    from stockpot.language.document import load
    from stockpot.language.report import Report
    from stockpot.process.settings import load_settings

    settings = load_settings()
    with in_file(spec):
        document = load(read_bytes(spec))
        report = Report(document)
        defaults = {"tenantId": "default", "projectId": "default", "providerId": "auto", "traceSink": None}
        parsed = report.read(
            AgentSpec, defaults | document.value if isinstance(document.value, dict) else document.value, ()
        )
        if report.errors or parsed is None:
            raise Invalid(report.errors)
        allowed = f"{settings.egress_allow},{egress_policy.LOOPBACK}"
        status = asyncio.run(run_alone(parsed, load_fleet(settings.backends), allowed))
    raise typer.Exit(0 if status == "completed" else 1)
