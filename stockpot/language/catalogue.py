"""What is known of a component without running it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal

from pydantic import BaseModel, Field
from pydantic.json_schema import SkipJsonSchema

from stockpot.values import Json

Category = Literal["trigger", "processor", "control", "output"]
Flaw = tuple[str, str] | tuple[str, str, int, int]
"""A setting and what is wrong with it; then, if known, the line and column within its text."""
Check = Callable[[dict[str, Json]], Iterable[Flaw]]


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
    reads_data: bool = False
    urls: list[str] = []
    """The settings in which inserted values are percent-encoded."""
    queue: str | None = None
    """The task queue of the workers that offer it, when that is not the usual one."""
    check: SkipJsonSchema[Check | None] = Field(None, exclude=True)
    """Only a process that has loaded the component has this."""


Catalogue = Mapping[str, ComponentSpec]
