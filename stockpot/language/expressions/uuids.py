"""UUIDs that are the same each time an expression is rendered, as a replay needs."""

import hashlib
import uuid
from collections.abc import Mapping

from stockpot.errors import ExpressionError
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.no_files import file_in
from stockpot.values import Json

_STEPS = 40


def next_uuid(names: Mapping[str, Json], budget: Budget, source: str) -> str:
    """`uuid()` in the template `source`."""
    if not isinstance(seed := names.get("uuid"), str):
        raise ExpressionError("`uuid()` works only in a run. For the UUID of a value, write `value | uuid`.")
    budget.step(_STEPS)
    if source not in budget.uuids:
        # The settings that mention a secret are rendered apart from the others, and count their calls apart.
        place = f"{seed} {'secrets' in names} {source}"
        budget.uuids[source] = hashlib.sha256(budget.hold(place).encode()).digest(), 0
    start, count = budget.uuids[source]
    budget.uuids[source] = start, count + 1
    return str(uuid.UUID(bytes=hashlib.sha256(b"%b%d" % (start, count)).digest()[:16], version=4))


def uuid_of(value: Json) -> str:
    budget = BUDGET.get()
    text = budget.json(value) if file_in(value) else budget.text(value)  # it names the file, and needs no content
    budget.step(_STEPS + len(text) // 64)
    return str(uuid.uuid5(uuid.NAMESPACE_URL, text))
