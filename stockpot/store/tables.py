"""The schema. A change here needs a migration, and a test compares the two. Times are seconds since 1970."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    text,
)

from stockpot.agents.spec import AgentSpec
from stockpot.api import Glance
from stockpot.engine.messages import Answer
from stockpot.engine.state import Child, Failure, RunState, Standing, Wait
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.plan import Program
from stockpot.language.starts import Start
from stockpot.values import Json, dumps, read_as
from stockpot.wire.protocol import Recovery


class JsonText(TypeDecorator[Json]):
    """JSON as text, since a database's own JSON type may reorder keys or round numbers. None is NULL."""

    impl = Text
    cache_ok = True

    def __init__(self, shape: Json = None) -> None:
        super().__init__()
        self.shape = shape

    def process_bind_param(self, value: Json, dialect: Dialect) -> str | None:
        return None if value is None else dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Json:
        return None if value is None else read_as(self.shape, value)


_BYTEWISE = Text().with_variant(Text(collation="C"), "postgresql")
"""For paths, whose ranges must not depend on a language's order."""

_PACKED = Text
"""JSON that is written and read through `packing.py`."""


def _required(name: str, kind: Json = Text) -> Column[Json]:
    return Column(name, kind, nullable=False)


def _key(name: str, kind: Json = Text) -> Column[Json]:
    return Column(name, kind, primary_key=True)


metadata = MetaData(
    naming_convention={"ix": "ix_%(table_name)s_%(column_0_N_name)s", "uq": "uq_%(table_name)s_%(column_0_N_name)s"}
)

api_keys = Table(
    "api_keys",
    metadata,
    _key("id"),
    _required("tenant"),
    _required("name"),
    _required("scope"),
    Column("digest", Text, nullable=False, unique=True),
    _required("created_at", Double),
)

recipes = Table(
    "recipes",
    metadata,
    _key("tenant"),
    _key("name"),
    _key("version", Integer),
    _required("digest"),
    _required("deleted", Boolean),
    _required("created_at", Double),
    _required("description", JsonText),
    _required("source"),
)

components = Table(
    "components",
    metadata,
    _key("queue"),
    _required("digest"),
    _required("specs", JsonText(list[ComponentSpec])),
)

plans = Table("plans", metadata, _key("digest"), _required("programs", JsonText(dict[str, Program])))

_IN_TROUBLE = text("trouble IS NOT NULL")

runs = Table(
    "runs",
    metadata,
    _key("id"),
    _required("tenant"),
    _required("kind"),
    _required("recipe"),
    Column("version", Integer),
    _required("plan"),
    _required("status"),
    _required("attempt", Integer),
    _required("held", Boolean),  # by a `pause` command
    _required("last_seq", Integer),
    _required("created_at", Double),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("execution", Text),  # the Temporal execution that has claimed this attempt
    Column("start_after", Double),  # when the reconciler should start it, until it is in Temporal
    Column("parent_id", Text),
    Column("parent_attempt", Integer),  # the parent's attempt that is listening for news of it; 0 when just restored
    Column("link", JsonText(Child)),
    _required("lineage", JsonText),
    Column("restored_from", Text),
    _required("callback_secret"),
    Column("final_callback_url", Text),
    Column("idempotency_key", Text),
    Column("request_digest", Text),
    Column("error", JsonText(Failure)),
    Column("stamp", Text),  # of the code that has claimed this attempt
    Column("former_execution", Text),  # of an earlier attempt, which may still be closing
    Column("step", Integer, nullable=False, server_default="0"),  # of the last journal; a claim takes a number too
    Column("stepped_at", Double),  # that journal's time, which tells it from another with its number
    Column("recovery", JsonText(Recovery)),  # until a new execution has claimed it
    Column("recoveries", Integer, nullable=False, server_default="0"),  # that were followed by no step
    Column("trouble", JsonText),  # why its workflow is not moving
    Column("cleanup_errors", JsonText(list[Failure])),  # of this attempt's `undo` and `finally`
    Column("has_replied", Boolean),  # in any attempt, with a `respond` node
    Column("original_id", Text),  # of a restored run: the first of the line of copies, which may be gone
    UniqueConstraint("tenant", "idempotency_key"),
    Index(None, "tenant", "created_at", "id"),
    Index(None, "tenant", "status", "created_at", "id"),
    Index(None, "tenant", "recipe", "created_at", "id"),
    Index(None, "parent_id", "created_at", "id"),
    Index(None, "status", "id"),
    Index(None, "start_after"),
    Index(None, "plan"),
    Index("ix_runs_in_trouble", "id", sqlite_where=_IN_TROUBLE, postgresql_where=_IN_TROUBLE),
)

# Apart from `runs`, whose rows are rewritten with every step.
run_values = Table(
    "run_values",
    metadata,
    _key("run_id"),
    Column("mailbox", JsonText),
    Column("input", _PACKED),
    Column("output", _PACKED),
    Column("snapshot", JsonText(RunState)),  # what a retry or a restore started from
    Column("standing", JsonText(Standing)),
    Column("reply", _PACKED),
)

events = Table(
    "events",
    metadata,
    _key("run_id"),
    _key("seq", Integer),
    _required("key"),
    _required("type"),
    _required("time", Double),
    _required("fields", JsonText),
    UniqueConstraint("run_id", "key"),
)

nodes = Table(
    "nodes",
    metadata,
    _key("owner_id"),  # a run, or a checkpoint
    _key("path", _BYTEWISE),
    _required("scope", _BYTEWISE),
    _required("status"),
    _required("glance", JsonText(Glance)),  # what can be shown without reading its values
    _required("record", _PACKED),
    Column("given", _PACKED),
    Index(None, "owner_id", "scope"),
)

pieces = Table("pieces", metadata, _key("name"), _required("content"))

holds = Table("holds", metadata, _key("holder"), _key("name"), Index(None, "name"), sqlite_with_rowid=False)

waits = Table(
    "waits",
    metadata,
    _key("run_id"),
    _key("key"),
    _required("tenant"),
    _required("path"),
    Column("task_id", Text),
    _required("state"),  # open, then answered or not, then closed
    _required("created_at", Double),
    _required("wait", JsonText(Wait)),
    Column("answer", JsonText(Answer)),
    Column("topic", Text),  # of the keyed event that it waits for
    Index(None, "topic", "state"),
    Index(None, "tenant", "task_id"),
    Index(None, "tenant", "state", "created_at"),
    Index(None, "run_id", "state"),
    Index(None, "key"),
)

callbacks = Table(
    "callbacks",
    metadata,
    _key("tenant"),
    _key("task_id"),
    _key("target"),  # a wait's key, a run as `run:<id>`, or "" for any wait on the task
    Column("expires_at", Double),
    _required("body", JsonText),
    Index(None, "expires_at"),
    Index(None, "target"),
)

keyed_events = Table(
    "keyed_events",
    metadata,
    _key("id"),
    _required("tenant"),
    _required("topic"),  # a digest of its tenant, name and key
    _required("holders", Integer),  # the waits that it went to. With none, it is kept for the next
    _required("created_at", Double),
    Column("idempotency_key", Text),
    Column("request_digest", Text),
    Column("payload", JsonText),
    UniqueConstraint("tenant", "idempotency_key"),
    Index(None, "topic", "holders", "created_at"),
    Index(None, "created_at"),
)

# When each throttle last let a call through.
throttles = Table("throttles", metadata, _key("throttle"), _required("used_at", Double), Index(None, "used_at"))

# When each call that a throttle has put off may come again.
turns = Table(
    "turns",
    metadata,
    _key("run_id"),
    _key("path"),
    _required("throttle"),
    _required("due_at", Double),
    Index(None, "throttle", "due_at"),
)

commands = Table(
    "commands",
    metadata,
    Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=True),
    Column("id", Text, nullable=False, unique=True),
    _required("run_id"),
    _required("attempt", Integer),
    _required("is_early", Boolean),  # it came before a workflow had claimed the attempt; for format 1
    _required("type"),
    _required("state"),
    Column("error", JsonText),
    Column("idempotency_key", Text),
    Column("request_digest", Text),
    _required("created_at", Double),
    Column("payload", JsonText),
    UniqueConstraint("run_id", "idempotency_key"),
    Index(None, "run_id", "state"),
    Index(None, "state"),
)

# The runs whose workflows have been, or must be, told that there is something to read.
wakeups = Table(
    "wakeups", metadata, _key("run_id"), _required("since", Double), _required("due_at", Double), Index(None, "due_at")
)

checkpoints = Table(
    "checkpoints",
    metadata,
    _key("id"),
    _required("tenant"),
    _required("run_id"),
    Column("parent_id", Text),
    Column("label", JsonText),
    _required("plan"),
    _required("status"),
    _required("created_at", Double),
    _required("run", _PACKED),
    Index(None, "run_id", "created_at"),
    Index(None, "plan"),
    Index(None, "parent_id"),
)

notifications = Table(
    "notifications",
    metadata,
    _key("id"),
    _required("tenant"),
    _required("run_id"),
    _required("path"),
    _required("level"),
    _required("created_at", Double),
    _required("title", JsonText),
    _required("message", JsonText),
    Index(None, "run_id"),
    Index(None, "tenant", "created_at", "id"),
)

files = Table(
    "files",
    metadata,
    _key("id"),
    _required("tenant"),
    _required("run_id"),
    _required("name"),
    _required("size", BigInteger),
    _required("content_type"),
    _required("created_at", Double),
    Index(None, "run_id"),
)

secrets = Table(
    "secrets",
    metadata,
    _key("tenant"),
    _key("name"),
    _required("ciphertext"),
    _required("updated_at", Double),
)

connections = Table(
    "connections",
    metadata,
    _key("tenant"),
    _key("name"),
    _required("updated_at", Double),
    _required("state"),
    Column("reason", JsonText),
    _required("identity"),  # new with each change to what its tokens are for
    _required("generation"),  # new with that, and with each set of tokens
    Column("lease", Text),  # on asking for the next set
    Column("leased_until", Double),
    Column("setback", JsonText),  # how the last try at that failed
    Column("last_consent", JsonText),
    _required("about", JsonText),  # what may be shown of its definition
    _required("definition"),  # ciphertext
    Column("tokens", Text),  # ciphertext
)

# The consent pages from which a provider has yet to come back.
consents = Table(
    "consents",
    metadata,
    _key("digest"),  # of its `state`
    _required("tenant"),
    _required("name"),
    _required("identity"),
    _required("expires_at", Double),
    _required("ciphertext"),
)

connectors = Table(
    "connectors",
    metadata,
    _key("tenant"),
    _key("name"),
    _required("digest"),
    _required("updated_at", Double),
    _required("about", JsonText),
)

operations = Table(
    "operations",
    metadata,
    _key("tenant"),
    _key("name"),  # as a node uses it, then `@` and its connector's digest
    _required("connector"),  # with the same ending
    _required("spec"),  # a `ComponentSpec` as JSON, which is not parsed on its way in
    Index(None, "tenant", "connector"),
)

deliveries = Table(
    "deliveries",
    metadata,
    _key("id"),
    _required("tenant"),
    _required("run_id"),
    _required("url"),
    _required("state"),
    _required("round", Integer),  # grows with each redelivery, and names its workflow
    _required("started", Boolean),
    _required("attempts", Integer),
    Column("last_error", JsonText),
    _required("created_at", Double),
    _required("updated_at", Double),
    _required("body"),
    Index(None, "tenant", "created_at", "id"),
    Index(None, "started"),
    Index(None, "run_id"),
)

agent_runs = Table(
    "agent_runs",
    metadata,
    _key("run_id"),
    _required("backend"),
    Column("turn", Text),  # the command whose turn is under way
    Column("busy_since", Double),
    _required("losses", Integer),  # of runners, during this turn
    Column("saved_state", Text),  # a blob
    Column("saved_turn", Text),  # the command whose text the saved thread has
    _required("traced_seq", Integer),
    _required("spec", JsonText(AgentSpec)),
    Column("message", JsonText),
    Column("diff", JsonText),
)

backends = Table(
    "backends",
    metadata,
    _key("name"),
    _required("adapter"),
    _required("capacity", Integer),
    _required("capabilities", JsonText),
)

runners = Table(
    "runners",
    metadata,
    _key("id"),
    _required("run_id"),
    _required("backend"),
    _required("provider"),
    _required("is_manual", Boolean),
    _required("state"),  # starting, then active or failed, then exited or lost
    Column("token_digest", Text, unique=True),
    _required("created_at", Double),
    _required("place", JsonText),
    Column("error", JsonText),
    Index(None, "run_id"),
    Index(None, "state"),
    Index(None, "backend", "created_at"),
)

leases = Table(
    "leases", metadata, _key("run_id"), _required("id"), _required("runner_id"), _required("expires_at", Double)
)

schedules = Table(
    "schedules",
    metadata,
    _key("tenant"),
    _key("recipe"),
    _required("most", Integer),  # that it has ever had, so that the ones it has dropped can be deleted
    _required("is_synced", Boolean),
    _required("starts", JsonText(list[Start])),
    Column("payload_key", Text),  # the id of the key that Temporal's copy is encrypted under, or ""
    Index(None, "is_synced"),
)

# The stored recipes that start on other runs' ends.
watchers = Table("watchers", metadata, _key("tenant"), _key("recipe"), _required("starts", JsonText))

# The ends for which a watcher's run has yet to be made.
watched_ends = Table(
    "watched_ends",
    metadata,
    _key("id"),
    _required("tenant"),
    _required("recipe"),
    _required("run_id"),
    _required("due_at", Double),
    _required("news", JsonText),
    Index(None, "due_at"),
)

slots = Table(
    "slots",
    metadata,
    _key("run_id"),
    _required("queue"),
    _required("size", Integer),
    _required("is_admitted", Boolean),
    _required("created_at", Double),
    Index(None, "queue", "is_admitted", "created_at"),
)

# A value of `state`, or the name and count of what a `dedupe` remembers.
state = Table(
    "state",
    metadata,
    _key("tenant"),
    _key("recipe", _BYTEWISE),  # or "" for the tenant's own
    _key("key", _BYTEWISE),
    _key("kind"),
    _required("updated_at", Double),
    Column("expires_at", Double),
    Column("memory", BigInteger),  # the number under which its items are in `seen`
    Column("size", Integer),  # how many those are
    Column("settled_to", Text),  # the last mark that was moved to level 1
    Column("value", JsonText),
    Index(None, "expires_at"),
    Index(None, "memory"),
)

_EXPIRES = text("expires_at IS NOT NULL")

seen = Table(
    "seen",
    metadata,
    _key("memory", BigInteger),
    _key("level", Integer),  # see `memory/levels.py`
    _key("mark", _BYTEWISE),
    _required("taker"),
    Column("expires_at", Double),
    Index("ix_seen_expiring", "memory", "expires_at", sqlite_where=_EXPIRES, postgresql_where=_EXPIRES),
    sqlite_with_rowid=False,
)

# What a call of `state` or `dedupe` gave, by its idempotency key.
receipts = Table(
    "receipts", metadata, _key("key"), _required("run_id"), Column("result", JsonText), Index(None, "run_id")
)

# The versions of the code that workers are running.
stamps = Table(
    "stamps", metadata, _key("namespace"), _key("stamp"), _required("since", Double), _required("seen_at", Double)
)

# One row at most: the Temporal namespace in which a run was last claimed.
home = Table("home", metadata, _key("namespace"))

# Blobs, or with a final `/` folders of them, whose runs are gone.
garbage = Table("garbage", metadata, _required("key"))
