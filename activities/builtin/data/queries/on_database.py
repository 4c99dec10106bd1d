"""The job of a `sql` node that has a connection."""

from contextlib import closing
from pathlib import Path

from activities.builtin.data.queries.databases import Session, Target, at_item
from activities.builtin.data.queries.results import Result
from stockpot.language.bound import Parts
from stockpot.values import Json, check_limits


def run(target: Json, queries: list[Parts], has_each: bool, to: str | None, folder: str, hidden: str | None) -> Json:
    """Gives the output or, if it has written the file `result` in the folder, null."""
    count = 0
    with closing(_open(Target(**target))) as session:
        try:
            with Result.going_to(to, Path(folder)) as result:
                for number, parts in enumerate(queries, 1):
                    with at_item(number, has_each=has_each):
                        count += session.run(parts, result)
                output = result.output() if result.names else {"rowCount": count}
            check_limits(output, "The result")
            if to == "parquet" and result.names:
                from activities.builtin.data.queries.on_tables import rewrite_as_parquet

                rewrite_as_parquet(result, Path(folder), hidden)
            session.commit()
        except KeyboardInterrupt:
            session.cancel()
            raise
    return output


def _open(target: Target) -> Session:
    if target.engine == "mysql":
        from activities.builtin.data.queries.mysql import MySql

        return MySql(target)
    from activities.builtin.data.queries.postgres import Postgres

    return Postgres(target)
