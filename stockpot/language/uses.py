"""What a recipe's nodes `use`: finding the names before it is compiled, and explaining one that is unknown."""

import re
from collections.abc import Collection, Iterator

from stockpot.errors import Invalid, Problem
from stockpot.language.catalogue import Catalogue
from stockpot.language.controls import CONTROLS
from stockpot.language.paths import FINALLY, UNDO
from stockpot.language.report import Report
from stockpot.values import Json, preview

CONNECTOR_NAME = r"(?!stockpot(?![\w-]))[A-Za-z0-9_][A-Za-z0-9_-]{0,63}"


def check_connector_name(name: str) -> None:
    if not re.fullmatch(CONNECTOR_NAME, name):
        rule = "Use up to 64 letters, digits, `_` and `-`, not starting with `-`, and not `stockpot`."
        raise Invalid([Problem("name", f"{preview(name)} is not a connector's name. {rule}")], code="invalid_connector")


def unknown_uses(recipe: Json, catalogue: Catalogue) -> set[str]:
    """Of a recipe as it is written, however wrongly."""
    return {use for use in _uses(recipe) if use not in catalogue and use not in CONTROLS}


def _uses(recipe: Json) -> Iterator[str]:
    owners = [recipe]
    while owners:
        owner = _object(owners.pop())
        if isinstance(use := owner.get("use"), str):
            yield use
        if use == "llm" and isinstance(tools := _object(owner.get("with")).get("tools"), list):
            yield from (name for each in tools if isinstance(name := _object(each).get("use", each), str))
        last = _object(owner.get(FINALLY))
        last = last["nodes"] if is_like_a_body(last) else last
        owners += [*_object(owner.get("nodes")).values(), *last.values(), *filter(None, [owner.get(UNDO)])]


def is_like_a_body(last: dict[str, Json]) -> bool:
    """A `finally` may have its nodes under `nodes`."""
    return len(last) == 1 and isinstance(inner := last.get("nodes"), dict) and not isinstance(inner.get("use"), str)


def _object(value: Json) -> dict[str, Json]:
    return value if isinstance(value, dict) else {}


class Unknown:
    def __init__(self, report: Report, catalogue: Catalogue, unloaded: Collection[str]) -> None:
        self._report = report
        self._components = [*(name for name, spec in catalogue.items() if not spec.operation), *CONTROLS]
        self._operations = [*(name for name, spec in catalogue.items() if spec.operation), *unloaded]
        self._ids: dict[str, list[str]] = {}
        for name in dict.fromkeys(self._operations):
            connector, _, id = name.partition(".")
            self._ids.setdefault(connector, []).append(id)

    def has_connector(self, name: str) -> bool:
        return name in self._ids

    def why(self, use: str) -> str:
        """What follows "it uses this, but"."""
        connector, _, id = use.partition(".")
        if connector in self._ids:
            hint = self._report.suggest(id, self._ids[connector], prefix=f"{connector}.")
            return f"there is no such component: the connector `{connector}` has no such operation.{hint}"
        names, own = [*self._components, *self._operations], "Your own are loaded with `--components`."
        if not (id and re.fullmatch(CONNECTOR_NAME, connector)):
            return f"there is no such component.{self._report.suggest(use, names)} {own}"
        hint = self._report.suggest(use, [name for name in names if "." in name or name == connector], may_list=False)
        return (
            f"there is no such component.{hint} {own} There is no connector `{connector}` here: "
            f"a gateway gets it from `stockpot connectors add {connector} FILE`, and a command that asks no gateway "
            f"from `--connector {connector}=FILE`, or from `connectors` in a file of cases."
        )
