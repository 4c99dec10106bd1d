"""The commands for writing recipes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli import files, options, terminal
from stockpot.errors import BadValue, Invalid

if TYPE_CHECKING:
    from stockpot.client import Client
    from stockpot.language.catalogue import Catalogue

RecipeFiles = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recipes, as YAML or JSON.")]


def local_catalogue(sources: list[str] | None) -> "Catalogue":
    from activities.loading import load_components

    return {component.spec.name: component.spec for component in load_components(sources or ())}


def validate(recipes: RecipeFiles, components: options.Components = None) -> None:
    """Check recipes, and report every problem with its line. It needs no server."""
    from stockpot.language.compiler import compile_recipe

    catalogue, status = local_catalogue(components), 0
    for file in recipes:
        try:
            files.show_problems(file, compile_recipe(files.read_bytes(file), catalogue).warnings, warnings=True)
            terminal.say(f"{file}: valid")
        except Invalid as invalid:
            files.show_problems(file, invalid.problems)
            status = 2
        except BadValue as error:
            terminal.complain(error.message)
            status = 2
    raise typer.Exit(status)


def push(recipes: RecipeFiles, url: options.Url = None, api_key: options.ApiKey = None) -> None:
    """Store recipes on the gateway, each under its `name` or else its file's."""
    from cli.discovery import gateway

    with gateway(url, api_key) as client:
        for file in recipes:
            terminal.say(push_file(client, file))


def push_file(client: "Client", file: Path) -> str:
    from stockpot.language.document import load

    content = files.read_bytes(file)
    with files.problems_in(file):
        value = load(content).value
        stored = client.push(content, str((value.get("name") if isinstance(value, dict) else None) or file.stem))
    files.show_problems(file, stored.warnings, warnings=True)
    return f"{stored.name} is at version {stored.version}"


def components(components: options.Components = None, as_json: options.AsJson = False) -> None:
    """List the components that a recipe can use."""
    from stockpot.language.controls import control_specs

    specs = sorted([*control_specs(), *local_catalogue(components).values()], key=lambda spec: spec.name)
    if as_json:
        terminal.print_json({"components": specs})
        return
    rows = (
        (spec.name, ", ".join(spec.settings.get("properties", ())), spec.description.partition("\n")[0])
        for spec in specs
    )
    terminal.print_table(("use", "with", "does"), rows)
