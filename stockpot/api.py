"""The shapes of the HTTP API, shared by the gateway and the client. On the wire, names are camelCase."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.alias_generators import to_camel

from stockpot.engine.state import WaitKind
from stockpot.errors import Problem
from stockpot.events import NodeStatus, RunStatus
from stockpot.language.catalogue import Category
from stockpot.values import Json, is_number, timestamp

Time = Annotated[str, BeforeValidator(lambda value: timestamp(value) if is_number(value) else value)]
CommandState = Literal["accepted", "delivered", "confirmed", "failed", "expired"]
DeliveryState = Literal["pending", "delivered", "failed"]


class Shape(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel, validate_by_name=True, serialize_by_alias=True, from_attributes=True
    )


class Paged(Shape):
    next_cursor: str | None


class ProblemDocument(Shape):
    type: str
    title: str
    status: int
    detail: str
    code: str
    errors: list[Problem] = []


class Error(Shape):
    code: str
    message: str
    node_id: str | None = None
    stack: str | None = None
    details: Json = Field(None, exclude_if=lambda details: details is None)
    failure_kind: str | None = Field(None, exclude_if=lambda kind: kind is None)


class NodeSummary(Shape):
    status: NodeStatus = "pending"
    attempt_count: int = 0
    duration_ms: int | None = None


class Glance(NodeSummary):
    slot: str | None = None
    task_id: str | None = None
    due_at: Time | None = None
    """When its delay, the pause before its next attempt, or its wait runs out, or its throttle has room."""
    throttled: bool = False
    won: bool = False
    """The race that it is in."""
    item_count: int | None = None
    items_done: int | None = None
    child_run_id: str | None = None
    started_at: Time | None = None
    finished_at: Time | None = None


class Cleanup(Shape):
    """Of a run that has failed or was canceled, and stays open for its undos and its `finally`."""

    after: Literal["failed", "canceled"]
    error: Error | None


class Glances(Shape):
    nodes: dict[str, Glance]
    last_seq: int
    cleanup: Cleanup | None = None


class Items(Shape):
    items: list[str]
    attention: list[int]


class ToolCall(Shape):
    name: str
    arguments: Json
    node_id: str | None = None
    """Null if the call was not made."""
    status: NodeStatus = "pending"
    child_run_id: str | None = None
    result: Json = None
    error: str | None = None


class Round(Shape):
    number: int
    node_id: str
    status: NodeStatus
    text: str | None
    usage: Json
    error: str | None
    calls: list[ToolCall]


class Rounds(Shape):
    rounds: list[Round]
    count: int


class DrawnNode(Shape):
    id: str
    name: str
    use: str
    box: tuple[int, int, int, int]
    """Left, top, width and height."""
    undo: str | None = None
    """What its undo uses."""


class DrawnEdge(Shape):
    source: str
    target: str
    slot: str | None
    path: str
    label_at: tuple[int, int]
    carries_error: bool = False


class Drawing(Shape):
    width: int
    height: int
    nodes: list[DrawnNode]
    edges: list[DrawnEdge]
    finally_box: tuple[int, int, int, int] | None = None
    """Around the nodes of its `finally`, which have ids such as `finally.unlock`."""


class Wait(Shape):
    run_id: str
    node_id: str
    kind: WaitKind
    task_id: str | None
    expires_at: Time | None
    event: str | None
    key: str | None = None
    """Of the event."""
    message: str | None
    form: Json


class Waits(Paged):
    waits: list[Wait]


class Runner(Shape):
    id: str
    provider: str
    state: str
    place: dict[str, Json]
    error: str | None
    created_at: Time


class Run(Shape):
    id: str
    kind: str
    recipe: str
    version: int | None
    status: RunStatus
    held: bool
    attempt: int
    input: Json
    output: Json
    error: Error | None
    nodes: dict[str, NodeSummary]
    waits: list[Wait]
    parent_run_id: str | None
    trigger_id: str | None
    child_run_ids: list[str]
    restored_from: str | None
    last_seq: int
    created_at: Time
    started_at: Time | None
    finished_at: Time | None
    temporal_url: str | None
    runners: list[Runner] = []
    trouble: str | None = None
    """Why a live run's workflow is not moving, while it keeps failing."""
    cleanup_errors: list[Error] = []
    """Of each `undo` and `finally` that has failed."""


class Runs(Paged):
    runs: list[Run]


class Attempt(Shape):
    number: int
    started_at: Time
    finished_at: Time
    error: Error | None


class LogLine(Shape):
    time: Time
    level: str
    message: str


class File(Shape):
    id: str
    name: str
    size: int
    content_type: str


class Node(Glance):
    node_id: str
    name: str
    type: str
    input: Json
    settings: Json
    output: Json
    error: Error | None
    attempts: list[Attempt]
    logs: list[LogLine]
    files: list[File]


class Event(Shape):
    """The fields of its type stand beside these, under their camelCase names."""

    model_config = ConfigDict(extra="allow")

    seq: int
    run_id: str
    type: str
    time: Time

    def get(self, field: str) -> Json:
        return (self.model_extra or {}).get(field)


class Events(Shape):
    events: list[Event]
    last_seq: int


class Command(Shape):
    id: str
    type: str
    state: CommandState
    error: str | None
    created_at: Time


class RetryPreview(Shape):
    kept: list[str]
    run_again: list[str]


class Checkpoint(Shape):
    id: str
    run_id: str
    label: str | None
    status: RunStatus
    created_at: Time
    children: list[str] = []


class Checkpoints(Shape):
    checkpoints: list[Checkpoint]


class Checked(Shape):
    name: str
    warnings: list[Problem]


class Preview(Checked):
    drawing: Drawing


class Stored(Checked):
    version: int


class RecipeVersion(Shape):
    name: str
    version: int
    description: str
    created_at: Time


class Recipe(RecipeVersion):
    source: str
    recipe: Json


class Recipes(Shape):
    recipes: list[RecipeVersion]


class Versions(Shape):
    versions: list[RecipeVersion]


class Component(Shape):
    name: str
    category: Category
    description: str
    settings: dict[str, Json]
    output: dict[str, Json]
    slots: list[str]
    queue: str | None


class Components(Shape):
    components: list[Component]


class _OfConnector(Shape):
    name: str
    title: str
    version: str
    """The API's own."""
    server: str | None


class Imported(_OfConnector):
    operations: int
    warnings: list[Problem]


class ConnectorSummary(_OfConnector):
    operations: int
    updated_at: Time


class Connectors(Shape):
    connectors: list[ConnectorSummary]


class Operation(Shape):
    name: str
    """As a node uses it."""
    method: str
    path: str
    summary: str


class Connector(_OfConnector):
    operations: list[Operation]
    updated_at: Time


class Secret(Shape):
    name: str
    updated_at: Time


class Secrets(Shape):
    secrets: list[Secret]


class StateEntry(Shape):
    kind: Literal["state", "dedupe"]
    scope: Literal["recipe", "tenant"]
    recipe: str | None
    key: str
    value: Json
    count: int | None
    """Of the items that a `dedupe` remembers."""
    expires_at: Time | None
    updated_at: Time


class State(Paged):
    state: list[StateEntry]


class Notification(Shape):
    id: str
    run_id: str
    node_id: str
    level: str
    title: str
    message: str
    created_at: Time


class Notifications(Paged):
    notifications: list[Notification]


class Delivery(Shape):
    id: str
    run_id: str
    url: str
    state: DeliveryState
    attempts: int
    last_error: str | None
    created_at: Time
    updated_at: Time


class Deliveries(Paged):
    deliveries: list[Delivery]


class Backend(Shape):
    name: str
    adapter: str
    capabilities: list[str]
    capacity: int
    in_use: int
    health: str


class Backends(Shape):
    backends: list[Backend]


class Identity(Shape):
    tenant_id: str
    name: str
    scope: str


class Hooked(Shape):
    status: Literal["started", "duplicate", "ignored"]
    run_id: str | None


class SigningSecret(Shape):
    secret: str


class Announced(Shape):
    id: str
    status: Literal["delivered", "buffered", "duplicate"]
    run_ids: list[str]


class Resumed(Shape):
    status: Literal["resumed", "buffered", "progress", "noop"]
