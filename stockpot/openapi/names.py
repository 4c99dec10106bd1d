"""An id for each operation."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_ID = re.compile(r"[\w.-]{1,200}", re.ASCII)
_LONGEST_MADE_UP = 80


class Naming(NamedTuple):
    given: str
    method: str
    path: str


def is_id(text: str) -> bool:
    return bool(_ID.fullmatch(text))


def ids_of(operations: Sequence[Naming]) -> list[str]:
    """The document's own are handed out first, so that one which is made up never takes the place of one."""
    owners: dict[str, Naming] = {}
    for operation in operations:
        if is_id(operation.given):
            owners.setdefault(operation.given, operation)
    for operation in operations:
        if owners.get(operation.given) != operation:
            owners[_made_up(operation, owners)] = operation
    ids = {operation: id for id, operation in owners.items()}
    return [ids[operation] for operation in operations]


def _made_up(operation: Naming, taken: dict[str, Naming]) -> str:
    given = _words(operation.given)
    route = _words(f"{operation.method} {operation.path.replace('{', ' by ')}".replace(".", " "))
    id = f"{given}_{route}" if given in taken else given or route
    while id in taken or len(id) > _LONGEST_MADE_UP:
        digest = hashlib.sha256(f"{id} {operation.method} {operation.path}".encode()).hexdigest()
        id = f"{id[: _LONGEST_MADE_UP - 7]}_{digest[:6]}"
    return id


def _words(text: str) -> str:
    plain = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return "_".join(re.findall(r"[\w.-]+", plain, re.ASCII)).strip("_.-")
