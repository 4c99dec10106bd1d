"""An operation of a connector: as much of its document as it takes to build a request. A plan pins these."""

from typing import Literal

from pydantic import BaseModel

Location = Literal["path", "query", "header", "cookie", "form"]


class Parameter(BaseModel):
    name: str
    location: Location
    style: str
    explode: bool = False


class Operation(BaseModel):
    method: str
    server: str | None
    """An absolute URL. Where the document gives none, the node needs a connection."""
    path: str
    parameters: dict[str, Parameter] = {}
    """By the setting that gives each."""
    media_type: str | None = None
    """Of its body, if it takes one."""
