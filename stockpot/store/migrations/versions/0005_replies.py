"""What a `respond` node has answered. It only adds."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("runs", sa.Column("has_replied", sa.Boolean()))
    op.add_column("run_values", sa.Column("reply", sa.Text()))
