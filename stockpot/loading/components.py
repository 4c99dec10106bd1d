"""Finds components: the built-in ones, installed packages' entry points, and what `--components` names."""

import importlib
import importlib.util
import pkgutil
import sys
import traceback
from collections.abc import Iterable, Sequence
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from stockpot.components import Component, component_of
from stockpot.errors import BadValue
from stockpot.language.catalogue import STAND_IN, gives_way
from stockpot.loading.extras import with_missing_extras

ENTRY_POINT_GROUP = "stockpot.components"
# Users may have taken these names before they were built in.
_REPLACEABLE = ("state", "dedupe", "sql", "extract", "email", "mailbox", "shell", "embed", "mcp")
_OURS = ("activities", "workflows", "gateway", "worker", "runner", "cli")


def built_in_components() -> list[Component]:
    """They build on this library, so they are found like any other package's: by an entry point."""
    builtin = next(iter(entry_points(group="stockpot.built_in"))).load()
    modules = [module for family in _inside(builtin, folders=True) for module in _inside(family, folders=False)]
    found = sorted((each for module in modules for each in _found_in(module)), key=lambda each: each.spec.name)
    for component in found:
        if component.spec.name in _REPLACEABLE:
            component.spec.settings["$comment"] = STAND_IN  # in the schema, so that it is published with it
    return found


def _inside(package: ModuleType, *, folders: bool) -> list[ModuleType]:
    found = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    return [importlib.import_module(each.name) for each in found if each.ispkg == folders]


def load_components(sources: Sequence[str] = ()) -> list[Component]:
    """The built-in components and the user's, each name once."""
    found = built_in_components()
    for entry_point in entry_points(group=ENTRY_POINT_GROUP):
        found += _found_in(entry_point.load())
    for source in sources:
        own = _found_in(_import(source))
        if not own:
            raise BadValue(f"{source} has no components. Mark a function with `@stockpot.component`.")
        found += own
    replaced = {each.spec.name for each in found if not gives_way(each.spec)}
    return _once_each(each for each in found if not (gives_way(each.spec) and each.spec.name in replaced))


def _once_each(components: Iterable[Component]) -> list[Component]:
    by_name: dict[str, Component] = {}
    for component in components:
        first = by_name.setdefault(component.spec.name, component)
        if _place(first) != _place(component):
            raise BadValue(
                f"Two components are named `{component.spec.name}`: at {_place(first)} and at {_place(component)}. "
                "Rename one, as in @component(name='…')."
            )
    return list(by_name.values())


def _place(component: Component) -> str:
    code = component.function.__code__
    return f"{Path(code.co_filename).resolve()}:{code.co_firstlineno}"


def _found_in(module: object) -> list[Component]:
    candidates = vars(module).values() if isinstance(module, ModuleType) else [module]
    return [with_missing_extras(component) for component in map(component_of, candidates) if component]


def _import(source: str) -> ModuleType:
    file = Path(f"{source}.py" if source in _OURS else source)
    is_file = file.suffix == ".py" or "/" in source
    if is_file and not file.is_file():
        raise BadValue(f"There is no file {file}. `--components` takes a Python file or a module's name.")
    # Last, so that a `workflows.py` or an `activities.py` of the user's cannot hide an installed package.
    folder = str(file.resolve().parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        return _import_file(file.resolve()) if is_file else importlib.import_module(source)
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename.startswith(folder)]
        frames = [frame for frame in frames if "site-packages" not in frame.filename and frame.filename != __file__]
        place = f" ({frames[-1].filename}:{frames[-1].lineno})" if frames else ""
        raise BadValue(f"{source} cannot be loaded: {type(error).__name__}: {error}{place}") from None


def _import_file(file: Path) -> ModuleType:
    name = f"stockpot_components_{file.stem}"
    while name in sys.modules:
        if sys.modules[name].__file__ == str(file):
            return sys.modules[name]
        name += "_"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or spec.loader is None:
        raise ImportError("it is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
