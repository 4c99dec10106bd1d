"""What runs share: keyed events, state, throttles and starts on a run's end. It only adds."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("runs", sa.Column("cleanup_errors", sa.Text()))
    _keyed_events()
    _throttles()
    _watchers()
    _state()


def _keyed_events() -> None:
    op.add_column("waits", sa.Column("topic", sa.Text()))
    op.create_index("ix_waits_topic_state", "waits", ["topic", "state"])
    op.create_table(
        "keyed_events",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("tenant", sa.Text(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("holders", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("idempotency_key", sa.Text()),
        sa.Column("request_digest", sa.Text()),
        sa.Column("payload", sa.Text()),
        sa.UniqueConstraint("tenant", "idempotency_key", name="uq_keyed_events_tenant_idempotency_key"),
    )
    op.create_index("ix_keyed_events_topic_holders_created_at", "keyed_events", ["topic", "holders", "created_at"])
    op.create_index("ix_keyed_events_created_at", "keyed_events", ["created_at"])


def _throttles() -> None:
    op.create_table(
        "throttles",
        sa.Column("throttle", sa.Text(), primary_key=True),
        sa.Column("used_at", sa.Double(), nullable=False),
    )
    op.create_index("ix_throttles_used_at", "throttles", ["used_at"])
    op.create_table(
        "turns",
        sa.Column("run_id", sa.Text(), primary_key=True),
        sa.Column("path", sa.Text(), primary_key=True),
        sa.Column("throttle", sa.Text(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
    )
    op.create_index("ix_turns_throttle_due_at", "turns", ["throttle", "due_at"])


def _watchers() -> None:
    op.create_table(
        "watchers",
        sa.Column("tenant", sa.Text(), primary_key=True),
        sa.Column("recipe", sa.Text(), primary_key=True),
        sa.Column("starts", sa.Text(), nullable=False),
    )
    op.create_table(
        "watched_ends",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("tenant", sa.Text(), nullable=False),
        sa.Column("recipe", sa.Text(), nullable=False),
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
        sa.Column("news", sa.Text(), nullable=False),
    )
    op.create_index("ix_watched_ends_due_at", "watched_ends", ["due_at"])


def _state() -> None:
    bytewise, expires = sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), sa.text("expires_at IS NOT NULL")
    op.create_table(
        "state",
        sa.Column("tenant", sa.Text(), primary_key=True),
        sa.Column("recipe", bytewise, primary_key=True),
        sa.Column("key", bytewise, primary_key=True),
        sa.Column("kind", sa.Text(), primary_key=True),
        sa.Column("updated_at", sa.Double(), nullable=False),
        sa.Column("expires_at", sa.Double()),
        sa.Column("memory", sa.BigInteger()),
        sa.Column("size", sa.Integer()),
        sa.Column("settled_to", sa.Text()),
        sa.Column("value", sa.Text()),
    )
    op.create_index("ix_state_expires_at", "state", ["expires_at"])
    op.create_index("ix_state_memory", "state", ["memory"])
    op.create_table(
        "seen",
        sa.Column("memory", sa.BigInteger(), primary_key=True),
        sa.Column("level", sa.Integer(), primary_key=True),
        sa.Column("mark", bytewise, primary_key=True),
        sa.Column("taker", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.Double()),
        sqlite_with_rowid=False,
    )
    op.create_index(
        "ix_seen_expiring", "seen", ["memory", "expires_at"], sqlite_where=expires, postgresql_where=expires
    )
    op.create_table(
        "receipts",
        sa.Column("key", sa.Text(), primary_key=True),
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("result", sa.Text()),
    )
    op.create_index("ix_receipts_run_id", "receipts", ["run_id"])
