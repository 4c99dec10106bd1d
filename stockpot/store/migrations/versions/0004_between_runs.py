"""What runs share: keyed events, throttles and starts on a run's end. It only adds."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("runs", sa.Column("cleanup_errors", sa.Text()))
    _keyed_events()
    _throttles()
    _watchers()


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
