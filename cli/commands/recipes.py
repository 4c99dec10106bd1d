"""The commands for writing recipes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cli import files, options, terminal
from stockpot.errors import StockpotError
from stockpot.loading.recipe_files import compile_file, in_file, read_bytes

if TYPE_CHECKING:
    from stockpot.client import Client
    from stockpot.language.catalogue import Catalogue

Stored = Annotated[bool, typer.Option("--stored", help="Add the operations of the gateway's connectors.")]
RecipeFiles = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recipes, as YAML or JSON.")]


def local_catalogue(sources: list[str] | None, connectors: list[str] | None) -> "Catalogue":
    from stockpot.loading.components import load_components
    from stockpot.loading.connector_files import catalogue_of

    documents = files.by_name("--connector", connectors)
    specs = (component.spec for component in load_components(sources or ()))
    return catalogue_of(
        specs, documents, lambda name, found: files.show_problems(documents[name], found, warnings=True)
    )


def _with_stored(catalogue: "Catalogue", url: str | None, api_key: str | None) -> "Catalogue":
    """Enough to describe them, and not to compile a recipe that uses them."""
    from cli.discovery import gateway
    from stockpot import api
    from stockpot.language.catalogue import ComponentSpec

    found = {}
    with gateway(url, api_key) as client:
        for name in [each.name for each in client.fetch(api.Connectors, "GET", ("connectors",)).connectors]:
            for each in client.fetch(api.Components, "GET", ("components",), params={"connector": name}).components:
                found[each.name] = ComponentSpec(**dict(each))
    return {**found, **catalogue}


def validate(
    recipes: RecipeFiles,
    components: options.Components = None,
    connectors: options.Connectors = None,
    strict: Annotated[bool, typer.Option("--strict", help="Take warnings as errors.")] = False,
) -> None:
    """Check recipes, and report every problem with its line. It needs no server."""
    catalogue, is_fine = local_catalogue(components, connectors), True
    for file in recipes:
        try:
            warnings = compile_file(file, catalogue).warnings
        except StockpotError as error:
            files.show_error(error)
            is_fine = False
        else:
            files.show_problems(file, warnings, warnings=True)
            terminal.say(f"{file}: valid{', with warnings' * bool(warnings)}")
            is_fine &= not (strict and warnings)
    raise typer.Exit(0 if is_fine else 2)


def graph(
    recipe: Annotated[Path, typer.Argument(metavar="FILE")],
    format: Annotated[Literal["mermaid", "svg"], typer.Option()] = "mermaid",
    components: options.Components = None,
    connectors: options.Connectors = None,
) -> None:
    """Print a recipe as a Mermaid flowchart or an SVG picture."""
    from stockpot.drawing import pictures

    program = compile_file(recipe, local_catalogue(components, connectors)).program
    terminal.print_value(pictures.svg(program) if format == "svg" else pictures.mermaid(program))


def schema(
    components: options.Components = None,
    connectors: options.Connectors = None,
    stored: Stored = False,
    url: options.Url = None,
    api_key: options.ApiKey = None,
) -> None:
    """Print a JSON Schema of recipes, for an editor's completion and checks."""
    from stockpot.language.editor_schema import editor_schema

    catalogue = local_catalogue(components, connectors)
    terminal.print_json(editor_schema(_with_stored(catalogue, url, api_key) if stored else catalogue))


def push(recipes: RecipeFiles, url: options.Url = None, api_key: options.ApiKey = None) -> None:
    """Store recipes on the gateway, each under its `name` or else its file's."""
    from cli.discovery import gateway

    with gateway(url, api_key) as client:
        for file in recipes:
            terminal.say(push_file(client, file))


def push_file(client: "Client", file: Path) -> str:
    from stockpot.language.document import load

    content = read_bytes(file)
    with in_file(file):
        value = load(content).value
        stored = client.push(content, str((value.get("name") if isinstance(value, dict) else None) or file.stem))
    files.show_problems(file, stored.warnings, warnings=True)
    return f"{stored.name} is at version {stored.version}"


def components(
    components: options.Components = None,
    connectors: options.Connectors = None,
    stored: Stored = False,
    url: options.Url = None,
    api_key: options.ApiKey = None,
    as_json: options.AsJson = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print a reference page.")] = False,
) -> None:
    """List the components that a recipe can use."""
    from stockpot.language.controls import control_specs
    from stockpot.language.reference import reference_page

    catalogue = local_catalogue(components, connectors)
    catalogue = _with_stored(catalogue, url, api_key) if stored else catalogue
    if markdown:
        terminal.print_value(reference_page(catalogue))
        return
    specs = sorted([*control_specs(), *catalogue.values()], key=lambda spec: spec.name)
    if as_json:
        terminal.print_json({"components": specs})
        return
    rows = (
        (spec.name, ", ".join(spec.settings.get("properties", ())), spec.description.partition("\n")[0])
        for spec in specs
    )
    terminal.print_table(("use", "with", "does"), rows)
