"""What is known of a component without running it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel, Field
from pydantic.json_schema import SkipJsonSchema

from stockpot.language.operations import Operation
from stockpot.values import Json, as_text

Category = Literal["trigger", "processor", "control", "output"]
Flaw = tuple[str, str] | tuple[str, str, int, int]
"""A setting and what is wrong with it; then, if known, the line and column within its text."""
Check = Callable[[dict[str, Json]], Iterable[Flaw]]


@dataclass(frozen=True)
class Extra:
    """An extra of Stockpot's that a component needs: always, or `when` any of these settings has a listed value."""

    name: str
    when: dict[str, list[Json]] = field(default_factory=dict)


@dataclass(frozen=True)
class Evaluates:
    """Annotates a setting that is an object. Its `keys` are expressions over `names`, which the component evaluates."""

    keys: tuple[str, ...]
    names: tuple[str, ...]


@dataclass(frozen=True)
class Verbatim:
    """Annotates a text setting that is not a template `when` one of these settings has a listed value."""

    when: dict[str, list[Json]]


@dataclass(frozen=True)
class Binds:
    """Annotates a `BoundText`. If the node has the setting `each`, it is rendered for each `item` of that list."""

    each: str | None = None


class ComponentSpec(BaseModel):
    name: str
    category: Category
    description: str
    settings: dict[str, Json]
    """The JSON Schema of `with`."""
    defaults: dict[str, Json] = {}
    """The settings for which writing this value is the same as leaving them out."""
    slots: list[str] = ["error"]
    output: dict[str, Json] = {}
    """The JSON Schema of what it gives."""
    pure: bool = False
    pure_without: list[str] = Field([], exclude_if=lambda settings: not settings)
    """It is pure in a node that has none of these settings."""
    runs_programs: bool = Field(False, exclude_if=lambda runs: not runs)
    """On the worker's machine. That takes `--allow-shell`, and an `admin` key for a recipe that is not stored."""
    is_off: bool = Field(False, exclude_if=lambda is_off: not is_off)
    """The worker that published it does not allow it."""
    converses: bool = Field(False, exclude_if=lambda converses: not converses)
    """With `tools` or `memory`, its node is a conversation of many calls."""
    reads_data: bool = False
    urls: list[str] = []
    """The settings in which inserted values are percent-encoded."""
    evaluates: dict[str, Evaluates] = Field({}, exclude_if=lambda settings: not settings)
    verbatim: dict[str, Verbatim] = Field({}, exclude_if=lambda settings: not settings)
    binds: dict[str, Binds] = Field({}, exclude_if=lambda settings: not settings)
    connections: list[str] = Field([], exclude_if=lambda settings: not settings)
    """The settings that name a connection."""
    operation: Operation | None = Field(None, exclude_if=lambda operation: operation is None)
    """A connector's component has this, and is `http` underneath."""
    queue: str | None = None
    """The task queue of the workers that offer it, when that is not the usual one."""
    extras: list[Extra] = []
    missing: dict[str, str] = {}
    """Those of its extras that are not installed where it runs, each with the command that installs it."""
    check: SkipJsonSchema[Check | None] = Field(None, exclude=True)
    """Only a process that has loaded the component has this."""

    def missing_extras(self, settings: dict[str, Json]) -> Iterator[tuple[str | None, str]]:
        """For each that these settings need: the setting that needs it, if one does, and what to tell the user."""
        for extra in (each for each in self.extras if each.name in self.missing):
            needs = f"needs the extra `{extra.name}`, which is not installed. Run: {self.missing[extra.name]}"
            if not extra.when:
                yield None, f"`{self.name}` {needs}"
            for key, values in extra.when.items():
                if (value := settings.get(key, self.defaults.get(key))) in values:
                    yield key, f"`{self.name}` with `{key}: {as_text(value)}` {needs}"


Catalogue = Mapping[str, ComponentSpec]
STAND_IN = "Built in, unless a worker has a component of this name."


def gives_way(spec: ComponentSpec) -> bool:
    """Whether this is a built-in component over which a user's own of the same name wins."""
    return spec.settings.get("$comment") == STAND_IN


def outline_in(setting: Json) -> Json:
    """What a connector's document says of a setting, if anything. The setting's schema is "that, or anything"."""
    choices = setting.get("anyOf", []) if isinstance(setting, dict) else []
    return choices[0] if choices[1:] == [{}] else None
