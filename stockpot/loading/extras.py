"""Whether one of Stockpot's extras is installed. Only packages' metadata is read, so no library is imported to ask."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, metadata, version
from importlib.util import find_spec

from stockpot.components import Component
from stockpot.errors import BadValue, Unavailable, suggest


def with_missing_extras(component: Component) -> Component:
    spec = component.spec
    lacking = {extra.name: _lacking(extra.name, spec.name) for extra in spec.extras}
    spec.missing = {extra: _install_command(extra, packages) for extra, packages in lacking.items() if packages}
    return component


@contextmanager
def importing(library: str, *, extra: str, needed_by: str) -> Iterator[None]:
    """For a part that is no component. If its library is missing, it says how to install that."""
    try:
        yield
    except ImportError as error:
        if not (error.name or "").startswith(library):
            raise
        command = _install_command(extra, _lacking(extra, needed_by))
        message = f"`{needed_by}` needs the extra `{extra}`, which is not installed. Run: {command}"
        raise Unavailable(message, code="missing_extra") from None


def _install_command(extra: str, lacking: list[str]) -> str:
    # Each names the interpreter: another environment would not help, and there pip would ask an index for `stockpot`.
    if find_spec("pip"):
        return shlex.join([sys.executable, "-m", "pip", "install", f"stockpot[{extra}]"])
    return shlex.join(["uv", "pip", "install", "--python", sys.executable, *lacking])


def _lacking(extra: str, component: str) -> list[str]:
    from packaging.requirements import Requirement

    described = metadata("stockpot")
    if extra not in (extras := described.get_all("Provides-Extra", [])):
        raise BadValue(f"`{component}` needs the extra `{extra}`, but there is no such extra.{suggest(extra, extras)}")
    requirements = map(Requirement, described.get_all("Requires-Dist", []))
    return [
        f"{each.name}{each.specifier}"
        for each in requirements
        if each.marker
        and each.marker.evaluate({"extra": extra})
        and not ((found := _version_of(each.name)) and each.specifier.contains(found, prereleases=True))
    ]


def _version_of(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
