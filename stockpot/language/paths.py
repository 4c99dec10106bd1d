"""Node paths: `fetch` at the top, `each[2].charge` in a loop's body, `billing.charge` in an included recipe.

The undo of `fetch` is `fetch.undo`, and a node of a `finally` is `finally.unlock` or `billing.finally.unlock`.
The parts of a conversation are numbered as they come: `desk[0].model`, `desk[1].refund`, `desk[2].model`.
"""

import re
from collections.abc import Iterator

ROOT = ""
UNDO = "undo"
FINALLY = "finally"
MODEL = "model"
REFUSED = "refused"
"""The part that stands for a call which the model may not make."""


def split(path: str) -> tuple[str, str]:
    """The prefix of the node's scope, and the node's id."""
    outer, dot, id = path.rpartition(".")
    return outer + dot, id


def body_prefix(owner: str, index: int | None) -> str:
    return f"{owner}." if index is None else f"{owner}[{index}]."


def owner_of(prefix: str) -> tuple[str, int | None]:
    """The inverse of `body_prefix`."""
    if not prefix.endswith("]."):
        return prefix[:-1], None
    owner, _, index = prefix[:-2].rpartition("[")
    return owner, int(index)


def prefixes_of(path: str) -> Iterator[str]:
    """Of the bodies that the node is in, from the inside out."""
    while prefix := split(path)[0]:
        yield prefix
        path = owner_of(prefix)[0]


def index_in(owner: str, path: str) -> int:
    """Of the item or round of `owner` that the node is in, however deep."""
    return int(path[len(owner) + 1 :].partition("]")[0])


def undo_of(path: str) -> str:
    return f"{path}.{UNDO}"


def without_indexes(path: str) -> str:
    return re.sub(r"\[\d+\]", "", path)


def is_within(path: str, owner: str) -> bool:
    return path.startswith((f"{owner}.", f"{owner}["))


def caller_of(call_path: str) -> str:
    """A batch is called `each#200`, by its node and its first item."""
    return call_path.partition("#")[0]
