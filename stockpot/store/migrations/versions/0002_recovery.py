"""What the inbox and recovery need. It only adds, so processes that are running on the first schema can go on."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("runs", sa.Column("stamp", sa.Text()))
    op.add_column("runs", sa.Column("former_execution", sa.Text()))
    op.add_column("runs", sa.Column("step", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("runs", sa.Column("stepped_at", sa.Double()))
    op.add_column("runs", sa.Column("recovery", sa.Text()))
    op.add_column("runs", sa.Column("recoveries", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("runs", sa.Column("trouble", sa.Text()))
    op.add_column("run_values", sa.Column("standing", sa.Text()))
    op.add_column("schedules", sa.Column("payload_key", sa.Text()))
    in_trouble = sa.text("trouble IS NOT NULL")
    op.create_index("ix_runs_in_trouble", "runs", ["id"], sqlite_where=in_trouble, postgresql_where=in_trouble)
    op.create_index("ix_runs_plan", "runs", ["plan"])
    op.create_index("ix_checkpoints_plan", "checkpoints", ["plan"])
    op.create_table(
        "wakeups",
        sa.Column("run_id", sa.Text(), primary_key=True),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
    )
    op.create_index("ix_wakeups_due_at", "wakeups", ["due_at"])
    op.create_table(
        "stamps",
        sa.Column("namespace", sa.Text(), primary_key=True),
        sa.Column("stamp", sa.Text(), primary_key=True),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("seen_at", sa.Double(), nullable=False),
    )
    op.create_table("home", sa.Column("namespace", sa.Text(), primary_key=True))
