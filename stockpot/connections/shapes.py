"""What the API says of a connection. None of it is a credential."""

from typing import Annotated, Literal, TypeVar

from pydantic import Field

from stockpot.api import Shape, Time

T = TypeVar("T")
_IfAny = Annotated[T | None, Field(exclude_if=lambda value: value is None)]

CONSENT_SECONDS = 15 * 60

State = Literal["ready", "unauthorized", "expired", "refused"]


class ConsentResult(Shape):
    id: str
    at: Time
    error: str | None = None
    warning: _IfAny[str] = None


class ConnectionSummary(Shape):
    name: str
    type: str
    base_url: str
    hosts: list[str]
    state: State
    reason: str | None = None
    """Why it is not `ready`, and what to do."""
    updated_at: Time
    sent_as: _IfAny[str] = None
    """The name of the header, or of the query's parameter."""
    grant: _IfAny[str] = None
    token_url: _IfAny[str] = None
    authorize_url: _IfAny[str] = None
    scopes: _IfAny[list[str]] = None
    last_consent: _IfAny[ConsentResult] = None
    region: _IfAny[str] = None
    service: _IfAny[str] = None
    tls: _IfAny[str] = None
    """Of a mail server, or a database's `sslmode`."""
    oauth: _IfAny[str] = None
    sender: _IfAny[str] = Field(None, alias="from")


class Connections(Shape):
    connections: list[ConnectionSummary]


class ConsentPage(Shape):
    url: str
    redirect_uri: str
    """To register with the provider."""
    id: str
    """The connection's `lastConsent` has it once the provider has come back."""
    expires_at: Time
