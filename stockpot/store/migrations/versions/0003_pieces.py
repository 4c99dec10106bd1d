"""Pieces of large values, and a copy's original. It only adds: rows that hold their values are read as they are."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("original_id", sa.Text()))
    op.create_table(
        "pieces", sa.Column("name", sa.Text(), primary_key=True), sa.Column("content", sa.Text(), nullable=False)
    )
    op.create_table(
        "holds",
        sa.Column("holder", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_holds_name", "holds", ["name"])
