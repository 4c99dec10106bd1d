"""What one rendering may spend. It counts work, not time, so that a replay ends the same way.

A step is about as much work as one look-up. No price depends on whether two values are the same object, as that can
differ between a run and its recovery.
"""

from collections.abc import Sized

from stockpot.errors import LimitExceeded
from stockpot.language.expressions.no_files import file_in, refuse_file
from stockpot.values import Json, as_text, dumps, limits, size_of

# The engine counts its work in larger steps than an expression does.
BYTES_PER_STEP = 335
_STEPS_PER_STEP = 10

_FEW_PARTS = 64
_UNMEASURED = 8


class Budget:
    def __init__(self) -> None:
        self.steps = 0
        self.bytes = 0
        self.prepared: dict[tuple[str, str], Json] = {}
        """Patterns and formats, which are paid for once."""
        self.uuids: dict[str, tuple[bytes, int]] = {}
        """For each template that has called `uuid()`, what they are made from and how many it has had."""
        self._unmeasured = 0

    @property
    def work(self) -> int:
        """All that was spent, in the engine's steps."""
        return -(-self.steps // _STEPS_PER_STEP) + self.bytes // BYTES_PER_STEP

    def step(self, count: int = 1) -> None:
        self.steps += count
        if self.steps > limits.EXPRESSION_STEPS:
            self.steps = limits.EXPRESSION_STEPS
            raise LimitExceeded(
                f"The expression takes more than the limit of {limits.EXPRESSION_STEPS:,} steps. "
                "Use `foreach` or `code` for this much work."
            )

    def allocate(self, size: int) -> None:
        self.bytes += size
        if self.bytes > limits.EXPRESSION_BYTES:
            self.bytes = limits.EXPRESSION_BYTES
            raise LimitExceeded(
                f"The expression handles more than the limit of {limits.EXPRESSION_BYTES // limits.MIB} MiB. "
                "Use `code` or a component for this much data."
            )

    def hold(self, value: Json) -> Json:
        """Pay for reading all of a value."""
        if type(value) is str:
            self.allocate(len(value))
        elif type(value) is int:
            self.allocate(1 + value.bit_length() // 3)
            self.touch(value)
        elif isinstance(value, list | dict):
            size = size_of(value)
            self.allocate(size)
            self.step(3 + size // 16)
        return value

    def text(self, value: Json) -> str:
        """The value as text, paid for."""
        if type(value) is not str:
            value = str(value) if type(value) is int and -(2**64) < value < 2**64 else self._written(value)
        self.allocate(len(value))
        return str(value)

    def json(self, value: Json) -> str:
        """The same, but text is quoted and a file is its reference."""
        return self.text(dumps(value) if isinstance(value, str) or file_in(value) else value)

    def _written(self, value: Json) -> str:
        refuse_file(value)
        self.touch(value)
        text = as_text(value)
        self.step(3 + len(text) // 16)
        return text

    def touch(self, value: Json) -> Json:
        """Pay for comparing, hashing or calculating with a text or a number, which counts only for a huge one."""
        if type(value) is str:
            if len(value) > 1_000:
                self.step(len(value) // 1_000)
        elif type(value) is int and (bits := value.bit_length()) > 128:
            self.step(bits // 16)
        return value

    def copy(self, items: Sized) -> None:
        """Pay for another list or text of the same items."""
        self.allocate(len(items) * (1 if isinstance(items, str) else 2))

    def embed(self, value: Json) -> Json:
        """Pay for making a value part of a result.

        Many references to one large value are small only in memory, so a part is paid for by its written size. The
        first few large ones go unmeasured: each has passed the limit on values, and picking from one or appending to
        it must not cost its size.
        """
        if isinstance(value, list | dict) and self._unmeasured < _UNMEASURED and not _is_small(value):
            self._unmeasured += 1
            return value
        return self.hold(value)


def _is_small(value: Json) -> bool:
    unseen, parts = [value], 0
    while unseen:
        each = unseen.pop()
        if isinstance(each, list | dict):
            if (parts := parts + len(each)) > _FEW_PARTS:
                return False
            unseen += each.values() if isinstance(each, dict) else each
        elif isinstance(each, str) and len(each) > 1_000:
            return False
    return True
