"""Without a store, the recipes that a file uses are looked for beside it, as `<name>.yaml`."""

from pathlib import Path

from cli import files
from stockpot.errors import BadValue
from stockpot.language.catalogue import Catalogue
from stockpot.language.compiler import Compiled, compile_recipe


def compile_with_neighbours(file: Path, catalogue: Catalogue) -> tuple[Compiled, list[Path]]:
    main = _compile(file, catalogue, None)
    known, found, unvisited = {main.document.value.get("name") or file.stem}, [], [main]
    while unvisited:
        for name in [name for name in unvisited.pop().program.needs() if name not in known]:
            candidates = (file.with_name(name + suffix) for suffix in files.RECIPE_SUFFIXES)
            neighbour = next(filter(Path.is_file, candidates), None)
            if neighbour is None:
                raise BadValue(f"{file} uses the recipe `{name}`, but there is no {name}.yaml beside it.")
            known.add(name)
            found.append(neighbour)
            unvisited.append(_compile(neighbour, catalogue, name))
    return main, found


def _compile(file: Path, catalogue: Catalogue, name: str | None) -> Compiled:
    with files.problems_in(file):
        return compile_recipe(files.read_bytes(file), catalogue, name=name)
