"""What a run has heard of its children."""

from sqlalchemy import Connection

from stockpot.engine.state import derive_key
from stockpot.store import events
from stockpot.store.sql import AnyRow


def ends_taken_in(db: Connection, children: list[AnyRow]) -> set[str]:
    """The ids of those whose end the attempt that started them has taken in."""
    parents = {child.parent_id for child in children}
    ends = {event.key[-32:] for id in parents for event in events.of_type(db, id, "child-completed")}
    return {
        child.id
        for child in children
        if derive_key(child.parent_id, child.parent_attempt, "child-completed", child.id) in ends
    }
