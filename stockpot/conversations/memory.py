"""What `memory` keeps: a list of exchanges, each a question with all that followed up to its answer.

It is a value of the recipe's `state`.
"""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field
from typing_extensions import TypedDict

from stockpot.conversations.messages import Message
from stockpot.conversations.past import owner_of
from stockpot.errors import BadValue
from stockpot.memory.changes import VALUE_BYTES
from stockpot.memory.marks import mark_of
from stockpot.memory.settings import flaws_of_key_and_ttl, without_secrets
from stockpot.secrets.sealing import MASK
from stockpot.values import Json, size_of

PREFIX = "conversation:"
BYTES = 64 * 1024
MemoryBytes = Annotated[int, Field(ge=1024, le=VALUE_BYTES)]


class Exchange(TypedDict):
    id: str
    """Of its node in its run, so that a repeat replaces it."""
    at: float
    messages: list[Message]


@dataclass(frozen=True)
class Memory:
    key: str
    size: int = BYTES
    ttl: float | None = None

    def __post_init__(self) -> None:
        if MASK in self.key or without_secrets(self.key) != self.key:
            message = "with.memory holds a secret or `***`, and keys are stored in the clear. Use `| hash` on it."
            raise BadValue(message, code="invalid_settings")
        for setting, flaw, *_ in flaws_of_key_and_ttl({"key": self.key and self.state_key, "ttl": self.ttl}):
            raise BadValue(f"with.{'memory' if setting == 'key' else 'memory_ttl'}: {flaw}", code="invalid_settings")

    @property
    def state_key(self) -> str:
        return PREFIX + self.key


def exchange_id(run_id: str, path_of_part: str) -> str:
    return mark_of(f"{run_id} {owner_of(path_of_part)[0]}")


def exchanges_in(value: Json, memory: Memory) -> list[Exchange]:
    if value is None:
        return []
    if isinstance(value, list) and all(
        isinstance(each, dict) and each.keys() >= {"id", "at", "messages"} for each in value
    ):
        return value
    raise BadValue(f"The state key `{memory.state_key}` holds no conversation. Delete it, or use another `memory`.")


def recalled(exchanges: list[Exchange], own_id: str, as_of: float) -> list[list[Message]]:
    return [each["messages"] for each in exchanges if each["at"] <= as_of and each["id"] != own_id]


def with_exchange(exchanges: list[Exchange], new: Exchange, size: int) -> list[Exchange]:
    """The oldest go first, and each goes whole."""
    kept = [_fitted(new, size - len("[]"))]
    room = size - size_of(kept)
    for each in reversed([each for each in exchanges if each["id"] != new["id"]]):
        if (room := room - size_of(each) - len(",")) < 0:
            break
        kept.insert(0, each)
    return kept


def _fitted(exchange: Exchange, size: int) -> Exchange:
    """One that is too large alone loses its oldest rounds, each with its results, and then the ends of its texts."""
    question, *between, answer = exchange["messages"]
    excess = size_of(exchange) - size
    while between and (excess > 0 or between[0]["role"] != "assistant"):
        excess -= size_of(between.pop(0)) + len(",")
    if excess > 0:
        bare: list[Message] = [{"role": "user", "content": ""}, {"role": "assistant", "content": ""}]
        room = size - size_of({**exchange, "messages": bare})
        bare[0]["content"] = _cut(question["content"], max(room // 2, room - size_of(answer["content"])))
        bare[1]["content"] = _cut(answer["content"], room - size_of(bare[0]["content"]))
        question, answer = bare
    return {"id": exchange["id"], "at": exchange["at"], "messages": [question, *between, answer]}


def _cut(text: str, size: int) -> str:
    while (excess := size_of(text) - size) > 0:
        text = text[: max(min(len(text) * size // (size + excess), len(text) - 1) - 1, 0)] + "…"
    return text
