"""What each call of `state` or `dedupe` gave, so that a repeat gives the same and changes nothing."""

from collections.abc import Callable

from sqlalchemy import Connection, bindparam, insert, select

from stockpot.engine.step import Call
from stockpot.store.prepared import Prepared
from stockpot.store.tables import receipts
from stockpot.values import Json

_FIND = Prepared(select(receipts.c.result).where(receipts.c.key == bindparam("key")))
_ADD = Prepared(insert(receipts))


def once(db: Connection, call: Call, effect: Callable[[], Json]) -> Json:
    if receipt := _FIND.first(db, key=call.key):
        return receipt.result
    result = effect()
    _ADD.run(db, key=call.key, run_id=call.run_id, result=result)
    return result
