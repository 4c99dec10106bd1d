"""The settings and slots of the control components, which run inside the workflow."""

import inspect
from datetime import UTC, datetime
from typing import Annotated, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from stockpot.agents.spec import ANY_PROVIDER, ExecutionPolicy, Name, Prompt, WorkspaceRef
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.file_inputs import form_as_json_schema
from stockpot.language.plan import ERROR_SLOT, PlanNode
from stockpot.language.recipe import Identifier, Positive, RecipeName, Written
from stockpot.language.replies import header_lines
from stockpot.values import Json, limits
from stockpot.values.durations import DAY, Duration
from stockpot.values.schemas import schema_flaw

Operator = Literal["empty", "not-empty", "==", "!=", "contains", ">", ">=", "<", "<=", "starts-with", "ends-with"]
SLOT_ALIASES = {"cond-true": "true", "cond-false": "false"}


class Control(Written):
    slots: ClassVar[tuple[str, ...]] = ()
    has_body: ClassVar[bool] = False
    literal: ClassVar[tuple[str, ...]] = ()
    """Settings that are needed before the run starts, and so cannot be expressions."""

    @classmethod
    def conflict(cls, written: dict[str, Json]) -> str | None:
        """What is wrong with this choice of settings, whatever their expressions turn out to give."""
        return None


class Set(Control):
    """Gives a value."""

    value: Json


class Condition(Control):
    """Branches like an if: passes its data on through `true` or `false`."""

    slots = ("true", "false")

    field: str = ""
    operator: Operator | None = None
    value: Json = None
    expr: Json = None

    @classmethod
    def conflict(cls, written: dict[str, Json]) -> str | None:
        if "expr" in written:
            return "takes `expr` alone, or `field`, `operator` and `value`" if len(written) > 1 else None
        if written.get("operator") is None:
            return "needs `operator` or `expr`"
        if "value" not in written and written["operator"] not in ("empty", "not-empty"):
            return "needs a `value` to compare with"
        return None


class Switch(Control):
    """Branches many ways: passes its data on through the first case that is true, or through `default`."""

    slots = ("default",)

    cases: dict[str, Json] = Field(min_length=1)

    @classmethod
    def conflict(cls, written: dict[str, Json]) -> str | None:
        cases = written.get("cases", {})
        if not isinstance(cases, dict):
            return "needs its `cases` written out as `slot: expression`"
        return "cannot name a case `error`, which is the slot for failures" if ERROR_SLOT in cases else None


class Delay(Control):
    """Sleeps: waits on a durable timer, then passes its data on."""

    seconds: float = 3
    duration: Duration | None = Field(None, alias="for")
    until: Annotated[datetime, AfterValidator(lambda at: at if at.tzinfo else at.replace(tzinfo=UTC))] | None = None
    message: str | None = None

    @classmethod
    def conflict(cls, written: dict[str, Json]) -> str | None:
        several = len(written.keys() & {"seconds", "for", "until"}) > 1
        return "takes only one of `seconds`, `for` and `until`" if several else None

    @model_validator(mode="after")
    def _has_a_time(self) -> Self:
        if self.model_fields_set & {"duration", "until"} and self.duration is None and self.until is None:
            raise ValueError("`for` or `until` is null. Give a duration or a time.")
        return self

    @property
    def clamped_seconds(self) -> float:
        return min(max(self.seconds, 1), 300)

    @property
    def warning(self) -> str | None:
        if self.clamped_seconds == self.seconds:
            return None
        return f"`seconds: {self.seconds:g}` is clamped to {self.clamped_seconds:g}. Use `for`, which has no cap."


class Fail(Control):
    """Fails, without retries."""

    message: str = "The recipe failed on purpose."
    code: str = Field("failed", min_length=1, max_length=100)


class _AboutAnEvent(Control):
    event: str = Field(min_length=1, max_length=200)
    key: str | None = Field(None, min_length=1, max_length=limits.EVENT_KEY_CHARS)

    @model_validator(mode="after")
    def _has_its_key(self) -> Self:
        if "key" in self.model_fields_set and self.key is None:
            raise ValueError("`key` is null. Give text or a number, or leave it out for an event of this run alone.")
        return self


class Wait(_AboutAnEvent):
    """Pauses until the named event arrives, and gives its payload."""

    timeout: Positive = DAY


def _usable_schema(schema: dict[str, Json]) -> dict[str, Json]:
    if flaw := schema_flaw(form_as_json_schema(schema)):
        raise ValueError(f"This is not a usable JSON Schema: {flaw}.")
    return schema


class Approval(Control):
    """Pauses for a human review, until a person approves or rejects."""

    slots = ("approved", "rejected")

    message: str = ""
    timeout: Positive | None = None
    form: Annotated[dict[str, Json], AfterValidator(_usable_schema)] | None = None


class Emit(_AboutAnEvent):
    """Raises a named event for triggers and waits, and passes its data on."""

    payload: Json = None


def _usable_headers(headers: dict[str, Json]) -> dict[str, Json]:
    header_lines(headers)
    return headers


class Respond(Control):
    """Answers the webhook that started the run, and passes its data on."""

    status: int = Field(200, ge=200, le=599)
    headers: Annotated[dict[str, Json], AfterValidator(_usable_headers)] = {}
    body: Json = None


_LARGEST_BATCH = 1_000


def _size_or_switch(value: Json, as_size: ValidatorFunctionWrapHandler) -> Json:
    try:
        return value if isinstance(value, bool) else as_size(value)
    except ValidationError:
        wanted = f"should be true, false or a whole number from 1 to {_LARGEST_BATCH:,}"
        raise PydanticCustomError("batch_size", wanted) from None


_BatchSize = Annotated[
    int,
    Field(ge=1, le=_LARGEST_BATCH),
    WrapValidator(_size_or_switch),
    WithJsonSchema({"type": ["integer", "boolean"], "minimum": 1, "maximum": _LARGEST_BATCH}),
]


class Foreach(Control):
    """Iterates or loops over a list: runs its body for each item, and gives the outputs in item order."""

    has_body = True
    literal = ("as", "on_error", "batch")

    items: list[Json]
    alias: Identifier | None = Field(None, alias="as")
    concurrency: int = Field(10, ge=1, le=1_000)
    batch: _BatchSize | None = None
    on_error: Literal["fail", "collect"] = "fail"


class Loop(Control):
    """Repeats its body until a condition holds, and gives the last output or, with `collect`, a list of them all."""

    has_body = True
    literal = ("collect",)

    until: Json
    max: int = Field(100, ge=1, le=limits.FOREACH_ITEMS)
    every: Duration = 0
    collect: bool = False


class Group(Control):
    """Runs its body as one node, and gives the body's output."""

    has_body = True


class Race(Control):
    """Runs its body until an end node completes, and gives that node's output through a slot of its id."""

    has_body = True


class Include(Control):
    """Runs another recipe's graph inside this run."""

    literal = ("recipe",)

    recipe: RecipeName
    input: Json = None


class Call(Include):
    """Starts a child run, and gives its output or, without waiting, its id."""

    wait: bool = True


class Agent(Control):
    """Has a coding agent do one turn, and gives its last message, its diff and its run's id."""

    prompt: Prompt
    backend: Name = "codex"
    workspace: WorkspaceRef = WorkspaceRef(kind="empty")
    policy: ExecutionPolicy = ExecutionPolicy()
    provider: Name = ANY_PROVIDER
    project: Name | None = None


class Checkpoint(Control):
    """Saves a checkpoint, and passes its data on."""

    label: str | None = Field(None, max_length=200)


CONTROLS: dict[str, type[Control]] = {
    control.__name__.lower(): control
    for control in (
        Set,
        Condition,
        Switch,
        Delay,
        Fail,
        Wait,
        Approval,
        Emit,
        Respond,
        Foreach,
        Loop,
        Group,
        Race,
        Include,
        Call,
        Agent,
        Checkpoint,
    )
}


FREE_NAMES = ("group", "race", "respond")
"""Users' components had these names before the controls did, and keep them for a node without `nodes`."""


def slots_of(node: PlanNode) -> list[str]:
    """Through which it can complete."""
    if node.activity or node.use not in CONTROLS:
        return []
    cases = node.settings.get("cases") if node.use == "switch" else None
    ends = node.body.ends if node.body and node.body.is_race else ()
    return list(dict.fromkeys([*(cases if isinstance(cases, dict) else ()), *ends, *CONTROLS[node.use].slots]))


def control_specs() -> list[ComponentSpec]:
    return [
        ComponentSpec(
            name=name,
            category="control",
            description=inspect.getdoc(control) or "",
            settings=control.model_json_schema(),
            slots=[*control.slots, ERROR_SLOT],
        )
        for name, control in CONTROLS.items()
    ]
