"""What is known of each node of a run or a checkpoint."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from sqlalchemy import Connection, bindparam, delete, insert, literal, select

from stockpot.engine.step import Given, NodeRecord
from stockpot.errors import NotFound, suggest
from stockpot.language import paths
from stockpot.language.plan import Graph
from stockpot.store import pieces
from stockpot.store.bulk import BulkInsert, Values
from stockpot.store.packing import Packer, unpack, unpack_all
from stockpot.store.prepared import Among, Prepared
from stockpot.store.sql import AnyRow
from stockpot.store.tables import nodes
from stockpot.values import Json, dumps

_save = BulkInsert(
    nodes,
    "ON CONFLICT (owner_id, path) DO UPDATE SET status = excluded.status, glance = excluded.glance, "
    "record = excluded.record, given = coalesce(excluded.given, nodes.given)",
)
_FIND = Prepared(select(nodes.c.record).where(nodes.c.owner_id == bindparam("run"), nodes.c.path == bindparam("path")))
_SUMMARIES = Prepared(
    select(nodes.c.owner_id, nodes.c.path, nodes.c.status, nodes.c.glance).where(
        nodes.c.owner_id.in_(bindparam("ids")), nodes.c.scope == bindparam("scope")
    )
)
_WITHIN = (nodes.c.owner_id == bindparam("run"), nodes.c.path > bindparam("low"), nodes.c.path < bindparam("high"))
_PATHS_WITHIN = Prepared(select(nodes.c.path).where(*_WITHIN))
_RECORDS_WITHIN = Prepared(select(nodes.c.record).where(*_WITHIN))
_FORGET_WITHIN = Prepared(delete(nodes).where(*_WITHIN))


def glance_at(record: NodeRecord) -> dict[str, Json]:
    """What an `api.Glance` is read from. Most are never read, so they are not worth making when they are written."""
    glance: dict[str, Json] = {
        "status": record.status,
        "attempt_count": record.attempts,
        "duration_ms": record.duration_ms,
        "slot": record.slot,
        "task_id": record.wait.task_id if record.wait else None,
        "due_at": record.due_at,
        "item_count": record.items,
        "items_done": record.items_done,
        "child_run_id": record.child,
        "started_at": record.started_at,
        "finished_at": record.finished_at,
    }
    return glance | {"throttled": record.throttled, "won": record.won} if record.throttled or record.won else glance


def save(
    db: Connection,
    owner_id: str,
    records: Iterable[NodeRecord],
    given: Mapping[str, Given],
    memo: list[Json] | None = None,
) -> None:
    packer = Packer(db, memo)
    _save(db, [_row(packer, owner_id, record, given.get(record.path)) for record in records])
    packer.save(owner_id)


def _row(packer: Packer, owner_id: str, record: NodeRecord, given: Given | None) -> Values:
    place = (owner_id, record.path, paths.split(record.path)[0])
    values = (
        packer.fields(record, "output", "undo_names"),
        packer.fields(given, "data", "settings") if given else None,
    )
    return *place, record.status, dumps(glance_at(record)), *values


def forget_under(db: Connection, run_id: str, prefixes: list[str]) -> None:
    for prefix in prefixes:
        _FORGET_WITHIN.run(db, run=run_id, low=prefix, high=f"{prefix}~")


def forget(db: Connection, run_id: str, dropped: list[str]) -> None:
    if dropped:
        statement = delete(nodes).where(nodes.c.owner_id == run_id, nodes.c.path == bindparam("dropped"))
        db.execute(statement, [{"dropped": path} for path in dropped])


def copy(db: Connection, source_id: str, target_id: str) -> None:
    columns = [column for column in nodes.c if column.name != "owner_id"]
    rows = select(literal(target_id), *columns).where(nodes.c.owner_id == source_id)
    db.execute(insert(nodes).from_select(["owner_id", *(column.name for column in columns)], rows))
    pieces.share(db, source_id, target_id)


def remove(db: Connection, owner_ids: list[str]) -> None:
    """With all the large values of these runs or checkpoints."""
    db.execute(delete(nodes).where(nodes.c.owner_id.in_(owner_ids)))
    pieces.release(db, owner_ids)


def records(db: Connection, owner_id: str, *statuses: str) -> dict[str, NodeRecord]:
    """Their large outputs are `Unread`."""
    query = select(nodes.c.record).where(nodes.c.owner_id == owner_id)
    found = db.scalars(query.where(nodes.c.status.in_(statuses)) if statuses else query)
    return {record.path: record for record in unpack_all(db, NodeRecord, found.all(), unread=True)}


def records_under(db: Connection, run_id: str, prefixes: list[str]) -> dict[str, NodeRecord]:
    # Most batches are new, which one look at the range that spans all their items can tell.
    under, span = tuple(prefixes), {"low": min(prefixes), "high": f"{max(prefixes)}~"}
    if not any(row.path.startswith(under) for row in _PATHS_WITHIN.all(db, run=run_id, **span)):
        return {}
    found = [row.record for each in prefixes for row in _RECORDS_WITHIN.all(db, run=run_id, low=each, high=f"{each}~")]
    return {record.path: record for record in unpack_all(db, NodeRecord, found)}


def cancel_leftovers(db: Connection, run_id: str, now: float) -> None:
    """A batch that was cut off may not have had the time to."""
    left = records(db, run_id, "running", "retrying").values()
    save(db, run_id, [replace(record, status="canceled", finished_at=now) for record in left], {})


def summaries(db: Connection, run_ids: list[str], scope: str = paths.ROOT) -> list[AnyRow]:
    return _SUMMARIES.all(db, ids=Among(run_ids), scope=scope)


def find(db: Connection, run_id: str, path: str) -> NodeRecord | None:
    record: NodeRecord | None = unpack(db, NodeRecord, _FIND.scalar(db, run=run_id, path=path))
    return record


def get(db: Connection, run_id: str, path: str, graph: Graph) -> tuple[NodeRecord, Given | None]:
    """A node at the top of `graph` that has no row yet is pending."""
    query = select(nodes.c.record, nodes.c.given).where(nodes.c.owner_id == run_id, nodes.c.path == path)
    if row := db.execute(query).first():
        return unpack(db, NodeRecord, row.record), unpack(db, Given, row.given)
    if node := graph.nodes.get(path):
        return NodeRecord(path, node.name, node.use), None
    raise NotFound(f"The run has no node `{path}`.{suggest(path, graph.nodes)}", code="node_not_found")
