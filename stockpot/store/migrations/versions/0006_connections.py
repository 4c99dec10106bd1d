"""Connections, and the consents that are under way. It only adds."""

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    pass
