"""A test case as it is written."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from stockpot.engine.progress import News, news_of
from stockpot.events import NodeStatus, RunStatus
from stockpot.language.recipe import Written
from stockpot.values import Json
from stockpot.values.durations import Duration


class MockError(Written):
    message: str = "The test made this fail."
    code: str = "component_error"
    retry: StrictBool = False
    details: Json = None


class MockCall(Written):
    tool: str
    arguments: Json = {}


_KINDS = ("output", "error", "callback", "approve", "real", "calls")


class _Headed(Written):
    status: int = Field(200, ge=100, le=599)
    headers: dict[str, str] = {}

    def news(self, body: Json) -> News:
        return news_of(body, {name.lower(): text for name, text in self.headers.items()}, self.status)


class MockNews(_Headed):
    """What a service says after its first reply, to a node with `pending.done`."""

    callback: Json = None
    poll: Json = None
    after: Duration = 0
    """Of a callback, from the call."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if len(self.model_fields_set & {"callback", "poll"}) != 1:
            raise ValueError("Each of `then` has either `callback` or `poll`, with the body.")
        if self.is_poll and self.after:
            raise ValueError("A poll is answered when the node asks, so `after` goes only with `callback`.")
        return self

    @property
    def is_poll(self) -> bool:
        return "poll" in self.model_fields_set


class Mock(_Headed):
    """What comes of one call or one approval. It has one of the first six keys."""

    output: Json = None
    error: Annotated[
        MockError | None, BeforeValidator(lambda value: {"message": value} if isinstance(value, str) else value)
    ] = None
    callback: dict[str, Json] | None = None
    """The call answers "pending", and this body follows. With null, none ever does."""
    approve: StrictBool | None = None
    """With null, nobody answers."""
    real: StrictBool = False
    """Run the component itself."""
    calls: list[MockCall] = Field([], min_length=1)
    """The tools that a model asks for in one round."""
    values: dict[str, Json] = {}
    after: Duration = 0
    then: list[MockNews] = []

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if len(self.model_fields_set.intersection(_KINDS)) != 1:
            raise ValueError(f"A mock has exactly one of {', '.join(f'`{kind}`' for kind in _KINDS)}.")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS if kind in self.model_fields_set)


class SentEvent(Written):
    name: str
    key: str | None = None
    payload: Json = None
    after: Duration = 0
    """From the start of the run."""


class Cancel(Written):
    after: Duration = 0
    force: StrictBool = False


class Expect(Written):
    """Only what is written is checked, but for `status`."""

    status: RunStatus = "completed"
    output: Json = None
    error: dict[str, str | None] = {}
    """Any of `code`, `node` and a part of the `message`."""
    cleanup_errors: list[str] = []
    """The paths of the nodes that failed in an `undo` or a `finally`."""
    nodes: dict[str, NodeStatus] = {}
    outputs: dict[str, Json] = {}
    calls: dict[str, list[dict[str, Json]]] = {}
    """For each call of a node, some of the keys of its rendered `with`."""
    reply: dict[Literal["status", "headers", "body"], Json] | None = None
    """What the first `respond` node answered, with some of its headers. With null, that none ran."""
    elapsed: Duration | None = None
    state: dict[str, Json] = {}
    """All of the recipe's own, at the end."""
    tenant_state: dict[str, Json] = {}


Mocks = Annotated[
    list[Mock], BeforeValidator(lambda value: value if isinstance(value, list) else [value]), Field(min_length=1)
]


class Case(Written):
    name: str
    input: Json = {}
    now: Annotated[datetime, AfterValidator(lambda at: at if at.tzinfo else at.replace(tzinfo=UTC))] | None = None
    secrets: dict[str, str] = {}
    state: dict[str, Json] = {}
    tenant_state: dict[str, Json] = {}
    seen: dict[str, list[Json]] = {}
    """By the path or `key` of a `dedupe`, what earlier runs took: the values at its `by`, or whole items."""
    mocks: dict[str, Mocks] = {}
    """By node path, with `recipe:` before it for a child run's. A list is used in turn, and its last from then on."""
    events: list[SentEvent] = []
    cancel: Cancel | None = None
    expect: Expect = Expect()


class CaseFile(Written):
    components: Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)] = []
    """Python files, relative to this one."""
    connectors: dict[str, str] = {}
    """OpenAPI documents by their connectors' names, relative to this file."""
    cases: list[Case] = Field(min_length=1)
