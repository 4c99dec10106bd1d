"""`stockpot test`."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli import files, options, terminal
from stockpot.errors import BadValue, StockpotError
from stockpot.values import Json

if TYPE_CHECKING:
    from stockpot.testing import Suite


def test(
    places: Annotated[
        list[Path] | None, typer.Argument(metavar="[PATH]...", help="Recipes, their cases, or folders.")
    ] = None,
    only: Annotated[str, typer.Option("-k", help="Only the cases whose name has this text.")] = "",
    from_run: Annotated[
        str | None, typer.Option(metavar="ID", help="Add a case to a recipe from a real run of it.")
    ] = None,
    components: options.Components = None,
    connectors: options.Connectors = None,
    url: options.Url = None,
    api_key: options.ApiKey = None,
    allow_shell: options.AllowShell = False,
) -> None:
    """Run the cases in each `NAME.test.yaml` against the recipe beside it, with no server and on a virtual clock."""
    from stockpot.testing import Suite, find_suites

    if allow_shell:
        options.allow_shell_here()
    if from_run:
        if not places or len(places) > 1 or places[0].is_dir():
            raise BadValue("--from-run needs the recipe's file, as in `stockpot test order.yaml --from-run ID`.")
        only = _add_case(find_suites(places[0])[0], from_run, components or [], connectors, url, api_key)
    documents, found = files.by_name("--connector", connectors), map(find_suites, places or [Path()])
    suites = [Suite.load(file, components or (), documents) for each in found for file in each]
    verdicts = [verdict for suite in suites for verdict in _run(suite, only)]
    if not verdicts:
        raise BadValue("No case was found. Cases go in `NAME.test.yaml`, beside the recipe `NAME.yaml`.")
    terminal.say(f"{verdicts.count(True)} passed, {verdicts.count(False)} failed", "green" if all(verdicts) else "red")
    raise typer.Exit(0 if all(verdicts) else 1)


def _run(suite: "Suite", only: str) -> list[bool]:
    from stockpot.testing import unreached
    from stockpot.testing.verdict import disappointments

    terminal.say(suite.file, "bold")
    results, verdicts = [], []
    for case in [case for case in suite.cases if only in case.name]:
        try:
            results.append(suite.run(case))
            found = list(disappointments(case.expect, results[-1]))
        except StockpotError as error:
            found = [error.message]
        terminal.say(f"  {'✗' if found else '✓'} {case.name}", "red" if found else "green")
        for line in found[:20]:
            terminal.say(f"      {line}")
        verdicts.append(not found)
    if not only and (missed := unreached(suite.plan.program.graph, results)):
        terminal.say(f"  No case reached: {', '.join(missed)}", "yellow")
    return verdicts


def _new_suite(folder: Path, sources: list[str], documents: dict[str, Path]) -> dict[str, Json]:
    """It names the files that the flags gave, so that it runs without them."""
    needs = {
        "components": [os.path.relpath(each, folder) for each in sources if Path(each).is_file()],
        "connectors": {name: os.path.relpath(each, folder) for name, each in documents.items()},
    }
    return {**{key: value for key, value in needs.items() if value}, "cases": []}


def _add_case(
    file: Path, run_id: str, sources: list[str], connectors: list[str] | None, url: str | None, api_key: str | None
) -> str:
    """Gives the case's name. The file's other cases and its comments stay."""
    from ruamel.yaml import YAML

    from cli.commands.recipes import local_catalogue
    from cli.discovery import gateway
    from stockpot.loading.recipe_files import CASES_SUFFIX, beside, link_files
    from stockpot.testing import Suite
    from stockpot.testing.recording import case_from_run

    recipe = beside(file, file.name.removesuffix(CASES_SUFFIX))
    documents = files.by_name("--connector", connectors)
    if file.exists():
        plan = Suite.load(file, sources, documents).plan
    else:
        plan = link_files(recipe, local_catalogue(sources, connectors)).plan
    with gateway(url, api_key) as client:
        case = case_from_run(client, run_id, plan)
    yaml, text = YAML(), io.StringIO()
    yaml.preserve_quotes, yaml.width = True, 120
    yaml.indent(mapping=2, sequence=4, offset=2)
    content = yaml.load(files.read_text(file)) if file.exists() else _new_suite(file.parent, sources, documents)
    content["cases"].append(case)
    yaml.dump(content, text)
    file.write_text(text.getvalue(), encoding="utf-8")
    terminal.tell(f"A case was added to {file}. It holds the run's real data: read it before you commit it.")
    return str(case["name"])
