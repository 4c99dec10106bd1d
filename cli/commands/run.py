"""The commands that start a run and see it through."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli import files, options, terminal
from cli.commands.recipes import local_catalogue, push_file
from cli.provisions import Provisions
from cli.run_input import InputFlags, with_files
from stockpot.errors import BadValue
from stockpot.loading.recipe_files import RECIPE_SUFFIXES, in_file, link_files, read_bytes
from stockpot.values import Json
from stockpot.values.file_names import media_type_of

if TYPE_CHECKING:
    from stockpot import api
    from stockpot.client import Client
    from stockpot.language.plan import PlanNode


def demo(
    url: Annotated[str | None, typer.Option(help="Fetch the users from here instead of the sample.")] = None,
    empty: Annotated[bool, typer.Option("--empty", help="Serve no users, to take the other branch.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Run the demo recipe on a stack of its own, and show it node by node."""
    from stockpot import demo

    with _own_stack((), quiet=as_json) as client:
        client.push(demo.RECIPE)
        run = client.start(demo.NAME, {"url": url or f"{client.url}/demo/users{'?empty=true' * empty}"})
        status = see_through(client, run, as_json=as_json)
    if not as_json:
        terminal.tell(
            "\nNext: `stockpot dev` keeps a stack running, and `stockpot run FILE` runs your own recipe.", "dim"
        )
    raise typer.Exit(status)


def run(
    recipe: Annotated[str, typer.Argument(metavar="FILE|NAME", help="A recipe's file, or a stored recipe's name.")],
    inputs: Annotated[list[str] | None, typer.Option("--input", "-i", help="`name=value` or `name=@file`.")] = None,
    uploads: Annotated[list[str] | None, typer.Option("--file", help="`name=path`: upload it as that input.")] = None,
    input_file: Annotated[Path | None, typer.Option(help="The whole input, as JSON or YAML.")] = None,
    version: Annotated[int | None, typer.Option(help="Of a stored recipe.", show_default="the latest")] = None,
    secrets: Annotated[
        list[str] | None, typer.Option("--secret", help="Give the one-run stack this environment variable as a secret.")
    ] = None,
    connections: Annotated[
        list[str] | None,
        typer.Option("--connection", help="`NAME=FILE`: give the one-run stack this connection."),
    ] = None,
    components: options.Components = None,
    connectors: options.Connectors = None,
    url: options.Url = None,
    api_key: options.ApiKey = None,
    as_json: options.AsJson = False,
    allow_shell: options.AllowShell = False,
) -> None:
    """Run a recipe and wait for it: on the gateway if there is one, else on a stack for this one run."""
    from cli.discovery import find_gateway

    file, flags = Path(recipe), InputFlags(inputs or (), uploads or (), input_file)
    is_file = file.is_file() or file.suffix.lower() in RECIPE_SUFFIXES or os.sep in recipe
    if is_file and version:
        raise BadValue("--version goes with a stored recipe's name, not with a file.")
    if client := find_gateway(url, api_key):
        if components or secrets:
            terminal.tell(f"Using the components and secrets of the stack at {client.url}.", "yellow")
        if connectors or connections:
            terminal.tell(f"Using the connectors and connections of the stack at {client.url}.", "yellow")
        if allow_shell:
            terminal.tell(f"The workers of the stack at {client.url} decide whether `shell` runs.", "yellow")
        with client:
            run = _start_file(client, file, flags) if is_file else _start_stored(client, recipe, version, flags)
            raise typer.Exit(_leave_running_on_interrupt(client, run, as_json))
    if not is_file:
        raise BadValue(f"There is no file {recipe}, and no gateway to look the name up in. Start `stockpot dev`.")
    if allow_shell:
        options.allow_shell_here()
    provisions = Provisions(secrets or [], connections or [], connectors or [])
    raise typer.Exit(_run_alone(file, flags, components or [], provisions, as_json))


def _start_stored(client: "Client", name: str, version: int | None, flags: InputFlags) -> "api.Run":
    from stockpot import api

    stored = client.fetch(api.Recipe, "GET", ("recipes", name), params={"version": version})
    input = flags.gather(stored.recipe.get("inputs"))
    return client.start(name, with_files(input, client.upload), version=stored.version)


def _start_file(client: "Client", file: Path, flags: InputFlags) -> "api.Run":
    from stockpot.language.document import load

    content = read_bytes(file)
    with in_file(file):
        files.show_problems(file, client.validate(content).warnings, warnings=True)
    recipe = _named(load(content).value, file)
    return client.start(recipe, with_files(flags.gather(recipe.get("inputs")), client.upload))


def _named(recipe: dict[str, Json], file: Path) -> dict[str, Json]:
    from stockpot.language.recipe import RECIPE_NAME

    return {"name": file.stem, **recipe} if re.fullmatch(RECIPE_NAME, file.stem) else recipe


def _run_alone(file: Path, flags: InputFlags, sources: list[str], provisions: Provisions, as_json: bool) -> int:
    """All that can be checked is, before the stack starts."""
    from stockpot.language.inputs import accept_input

    linked = link_files(file, local_catalogue(sources, provisions.connectors))
    compiled = linked.main
    files.show_problems(file, compiled.warnings, warnings=True)
    input = flags.gather(compiled.program.inputs)
    accept_input(compiled.program, with_files(input, _stand_in), bounded=False)
    provide = provisions.read()
    with _own_stack(sources, quiet=as_json) as client:
        provide(client)
        for neighbour in reversed(linked.neighbours):
            push_file(client, neighbour)
        run = client.start(_named(compiled.document.value, file), with_files(input, client.upload))
        status = see_through(client, run, as_json=as_json)
        if not as_json and any(map(_makes_a_file, compiled.program.graph.walk())):
            terminal.tell(
                "Its files end with this one-run stack. To download them, run it on `stockpot dev`.", "yellow"
            )
        return status


def _makes_a_file(node: "PlanNode") -> bool:
    settings = node.settings
    is_written = "to" in settings if node.use == "sql" else settings.get("to") in ("xlsx", "zip")
    return node.use == "export" or is_written or "outputs" in settings


def _stand_in(path: Path) -> Json:
    return {"id": "", "name": path.name, "size": path.stat().st_size, "contentType": media_type_of(path.name)}


@contextmanager
def _own_stack(sources: Sequence[str], *, quiet: bool) -> Iterator["Client"]:
    from cli.stack import throwaway
    from stockpot.client import Client
    from stockpot.process.logs import set_up_logging

    set_up_logging(logging.ERROR)
    if not quiet:
        terminal.tell("Starting Temporal, a worker and the gateway…\n", "dim")
    with throwaway(sources) as stack, Client(stack.url, stack.api_key) as client:
        yield client


def _leave_running_on_interrupt(client: "Client", run: "api.Run", as_json: bool) -> int:
    try:
        return see_through(client, run, as_json=as_json)
    except KeyboardInterrupt:
        terminal.tell(f"\nThe run goes on. See `stockpot runs watch {run.id}` and `stockpot runs cancel {run.id}`.")
        return 130


def see_through(client: "Client", run: "api.Run", *, as_json: bool, after_seq: int = 0) -> int:
    from cli import progress

    return progress.show_ending(
        client.wait(run.id) if as_json else progress.follow(client, run, after_seq), as_json=as_json
    )
