"""The operations of `state`: what each makes of a value."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, check_limits, is_number, preview

Op = Literal["get", "set", "add", "append", "delete"]
Scope = Literal["recipe", "tenant"]

VALUE_BYTES = 256 * 1024


class Entry(NamedTuple):
    value: Json
    expires_at: float | None = None


@dataclass(frozen=True)
class Change:
    key: str
    op: Op
    value: Json = None
    default: Json = None
    ttl: float | None = None
    scope: Scope = "recipe"

    def applied_to(self, old: Entry | None, now: float) -> Entry | None:
        if self.op in ("get", "delete"):
            return old if self.op == "get" else None
        value = self.value if self.op == "set" else self._sum(old) if self.op == "add" else self._longer(old)
        if (size := check_limits(value, f"The value of {preview(self.key)}")) > VALUE_BYTES:
            raise LimitExceeded(
                f"The value of {preview(self.key)} would be {size:,} bytes, which is over the limit of "
                f"{VALUE_BYTES // 1024} KiB for `state`. Spread it over several keys, or remember ids with `dedupe`."
            )
        if self.ttl is not None:
            return Entry(value, now + self.ttl)
        return Entry(value, old.expires_at if old and self.op != "set" else None)

    def _sum(self, old: Entry | None) -> Json:
        if not is_number(self.value):
            raise BadValue(
                f"with.value is {preview(self.value)}, but `add` needs a number. `| int` or `| float` converts text."
            )
        if not is_number(start := self._start(old, 0)):
            raise self._misfit(old, "a number")
        try:
            return start + self.value
        except OverflowError:
            raise BadValue(f"The value of {preview(self.key)} would be too large for a number.") from None

    def _longer(self, old: Entry | None) -> Json:
        if not isinstance(start := self._start(old, []), list):
            raise self._misfit(old, "a list")
        return [*start, self.value]

    def _start(self, old: Entry | None, empty: Json) -> Json:
        return old.value if old else empty if self.default is None else self.default

    def _misfit(self, old: Entry | None, wanted: str) -> BadValue:
        if old is None:
            return BadValue(f"with.default is {preview(self.default)}, but `{self.op}` needs {wanted} to start from.")
        return BadValue(
            f"The key {preview(self.key)} holds {preview(old.value)}, but `{self.op}` needs {wanted}. "
            "Use another key, or `set` or `delete` this one first."
        )
