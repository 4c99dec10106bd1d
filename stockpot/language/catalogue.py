"""What is known of a component without running it."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel

from stockpot.values import Json

Category = Literal["trigger", "processor", "control", "output"]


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


Catalogue = Mapping[str, ComponentSpec]
