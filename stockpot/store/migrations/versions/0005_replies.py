"""What a `respond` node has answered. It only adds, and has the schedules written again."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("runs", sa.Column("has_replied", sa.Boolean()))
    op.add_column("run_values", sa.Column("reply", sa.Text()))
    # Temporal has read a range of weekdays that ends in 7 or runs over the week's end in a way of its own.
    op.execute(sa.text("UPDATE schedules SET is_synced = :no").bindparams(no=False))
