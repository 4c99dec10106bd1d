"""What an admin says of a connection."""

from typing import Annotated, Literal
from urllib.parse import quote

from pydantic import ConfigDict, Field

from stockpot.api import Shape
from stockpot.connections.places import Place, netloc, place_of

NAME = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}"


class _Definition(Shape):
    model_config = ConfigDict(extra="forbid", from_attributes=False)


class _ForHttp(_Definition):
    base_url: str
    hosts: list[str] = []


class Bearer(_ForHttp):
    type: Literal["bearer"]
    token: str = Field(repr=False)


class Basic(_ForHttp):
    type: Literal["basic"]
    username: str = Field(repr=False)
    password: str = Field("", repr=False)


class Named(_ForHttp):
    type: Literal["header", "query"]
    name: str
    value: str = Field(repr=False)


class OAuth2(_ForHttp):
    type: Literal["oauth2"]
    grant: Literal["client_credentials", "authorization_code", "jwt_bearer"]
    token_url: str
    authorize_url: str | None = None
    client_id: str
    client_secret: str | None = Field(None, repr=False)
    private_key: str | None = Field(None, repr=False)
    scopes: list[str] = []
    params: dict[str, str] = Field({}, repr=False)
    client_auth: Literal["basic", "body"] | None = None
    """Where the client's secret goes. Without it, that is found out."""
    scope_separator: Literal[" ", ","] = " "

    @property
    def needs_consent(self) -> bool:
        return self.grant == "authorization_code"

    @property
    def scope(self) -> str:
        return self.scope_separator.join(self.scopes)

    def can_use_tokens_of(self, other: "OAuth2") -> bool:
        """A consent is given to a client, and outlasts a change of its secret."""
        apart = {"base_url", "hosts", "scopes", "client_auth", *["client_secret"] * self.needs_consent}
        return self.model_dump(exclude=apart) == other.model_dump(exclude=apart) and {*self.scopes} == {*other.scopes}


class Aws(_ForHttp):
    type: Literal["aws"]
    access_key_id: str = Field(repr=False)
    secret_access_key: str = Field(repr=False)
    session_token: str | None = Field(None, repr=False)
    region: str
    service: str


class Database(_Definition):
    type: Literal["database"]
    url: str = Field(repr=False)

    @property
    def place(self) -> Place:
        return place_of(self.url)

    @property
    def base_url(self) -> str:
        place = self.place
        return f"{place.engine}://{netloc(place.host, place.port)}/{quote(place.database, safe='')}".removesuffix("/")


class Mail(_Definition):
    type: Literal["smtp", "imap"]
    host: str
    port: int = Field(ge=1, le=65_535)
    tls: Literal["implicit", "starttls", "none"]
    username: str | None = Field(None, repr=False)
    password: str | None = Field(None, repr=False)
    oauth: str | None = None
    """The name of an `oauth2` connection, whose token stands in for the password."""

    @property
    def base_url(self) -> str:
        return f"{self.type}{'s' * (self.tls == 'implicit')}://{netloc(self.host, self.port)}"


class Smtp(Mail):
    type: Literal["smtp"]
    sender: str | None = Field(None, alias="from")


class Imap(Mail):
    type: Literal["imap"]


ForHttp = Bearer | Basic | Named | OAuth2 | Aws
Definition = Annotated[ForHttp | Database | Smtp | Imap, Field(discriminator="type")]
