"""Recipes as files. Without a store, the recipes that one uses are looked for beside it, as `<name>.yaml`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from stockpot.errors import BadValue, Invalid, LimitExceeded
from stockpot.language.catalogue import Catalogue
from stockpot.language.compiler import UNNAMED, Compiled, compile_recipe
from stockpot.language.plan import Plan
from stockpot.values import limits, too_large

RECIPE_SUFFIXES = (".yaml", ".yml", ".json")
CASES_SUFFIX = ".test.yaml"


@dataclass(frozen=True)
class Linked:
    main: Compiled
    plan: Plan
    neighbours: list[Path]


def read_bytes(file: Path, limit: int = limits.VALUE_BYTES, kind: str | None = None) -> bytes:
    """`-` is standard input. `kind` is what `limit` is for, if not for a value."""
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            content = stream.read(limit + 1)
    except OSError as error:
        raise BadValue(f"{file} cannot be read: {error.strerror}.") from None
    if len(content) > limit:
        over = f"{file} is over the limit of {limit // limits.MIB} MiB for {kind}."
        raise LimitExceeded(over) if kind else too_large(str(file))
    return content


@contextmanager
def in_file(file: Path) -> Iterator[None]:
    try:
        yield
    except Invalid as invalid:
        invalid.file = invalid.file or str(file)
        raise


def recipes_in(folder: Path) -> list[Path]:
    found = (file for file in folder.iterdir() if file.suffix in RECIPE_SUFFIXES and file.is_file())
    return sorted(file for file in found if not file.name.endswith(CASES_SUFFIX) and not file.name.startswith("."))


def beside(file: Path, name: str) -> Path:
    if found := next(filter(Path.is_file, (file.with_name(name + suffix) for suffix in RECIPE_SUFFIXES)), None):
        return found
    raise BadValue(f"{file} needs the recipe `{name}`, but there is no {name}.yaml beside it.")


def compile_file(file: Path, catalogue: Catalogue, name: str | None = None) -> Compiled:
    with in_file(file):
        compiled = compile_recipe(read_bytes(file), catalogue, name=name)
        if compiled.program.name == UNNAMED and compiled.program.mcp:  # its name is a tool's, and is checked as one
            compiled = compile_recipe(compiled.document, catalogue, name=file.stem)
    if compiled.program.name == UNNAMED:
        compiled.program.name = file.stem
    return compiled


def link_files(file: Path, catalogue: Catalogue) -> Linked:
    main = compile_file(file, catalogue)
    programs, neighbours, unvisited = {main.program.name: main.program}, [], [main.program]
    while unvisited:
        for name in [name for name in unvisited.pop().needs() if name not in programs]:
            neighbours.append(beside(file, name))
            programs[name] = compile_file(neighbours[-1], catalogue, name).program
            unvisited.append(programs[name])
    return Linked(main, Plan(main=main.program.name, programs=programs), neighbours)
