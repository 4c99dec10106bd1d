"""An operation of a connector: as much of its document as it takes to build a request.

Plans pin these, so a field that is added needs a default which means what its absence did.
"""

from typing import Literal

from pydantic import BaseModel, Field

from stockpot.values import Json

Location = Literal["path", "query", "header", "cookie", "form"]


def _is_unset(value: object) -> bool:
    return not value


class Parameter(BaseModel):
    name: str
    location: Location
    style: str
    """One of OpenAPI 3's, or `tabDelimited`; or `json`, `text` or `file` for a value that is sent whole."""
    explode: bool = Field(False, exclude_if=_is_unset)
    required: bool = Field(False, exclude_if=_is_unset)
    allows_reserved: bool = Field(False, exclude_if=_is_unset)
    content_type: str | None = Field(None, exclude_if=_is_unset)
    """Of a part of a multipart body. It may list several, with wildcards."""


class Operation(BaseModel):
    method: str
    server: str | None
    """An absolute URL. Where the document gives none, the node needs a connection."""
    path: str
    """Percent-encoded, with `{name}` for each path parameter. It may have a query."""
    parameters: dict[str, Parameter] = Field({}, exclude_if=_is_unset)
    """By the setting that gives each."""
    media_type: str | None = Field(None, exclude_if=_is_unset)
    """Of its body, if it takes one."""
    other_types: list[str] = Field([], exclude_if=_is_unset)
    """What else the body may be, for a value that fits one of these better."""
    encodings: list[Parameter] = Field([], exclude_if=_is_unset)
    """The fields of `body` that are not sent as `http` would send them."""
    needs_body: bool = Field(False, exclude_if=_is_unset)
    takes_text: bool = Field(False, exclude_if=_is_unset)
    """Its JSON body is a string, so a text is never taken for JSON that is written out."""
    accept: str | None = Field(None, exclude_if=_is_unset)

    @property
    def form_fields(self) -> dict[str, Parameter]:
        """Those of which the document says how they are sent, by their own names."""
        return {each.name: each for each in (*self.parameters.values(), *self.encodings) if each.location == "form"}

    @property
    def file_fields(self) -> list[str]:
        return [name for name, each in self.form_fields.items() if each.style == "file"]

    def may_be_in_body(self, setting: str, body: Json = ...) -> bool:
        """Whether this is a form's field that `body` has, or may have once it is rendered."""
        parameter = self.parameters.get(setting)
        if parameter is None or parameter.location != "form":
            return False
        return parameter.name in body if isinstance(body, dict) else body is not None
