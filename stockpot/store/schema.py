"""Brings a database up to the schema that this code expects."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from stockpot.errors import Unavailable

MIGRATIONS = Path(__file__).parent / "migrations"


def revisions() -> list[str]:
    return sorted(file.name.partition("_")[0] for file in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def current_revision(db: Connection) -> str | None:
    exists = inspect(db).has_table("alembic_version")
    return db.scalar(text("SELECT version_num FROM alembic_version")) if exists else None


def upgrade(db: Connection, may_change: bool, to: str) -> None:
    current, known = current_revision(db), revisions()
    if current == known[-1]:
        return
    if current is not None and current not in known:
        raise Unavailable(
            f"The database has schema {current}, which is newer than this Stockpot knows ({known[-1]}). "
            "Upgrade Stockpot."
        )
    if current is not None and not may_change:
        raise Unavailable(f"The database has schema {current}, and {known[-1]} is needed. Run `stockpot db upgrade`.")
    from alembic import command, config  # slow to import, and seldom needed

    alembic = config.Config(attributes={"connection": db})
    alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(alembic, to)
