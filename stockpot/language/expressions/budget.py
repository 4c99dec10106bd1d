"""What one rendering may spend. It counts work, not time, so that a replay ends the same way."""

from stockpot import limits
from stockpot.errors import LimitExceeded
from stockpot.values import Json, size_of

BYTES_PER_STEP = limits.EXPRESSION_BYTES // limits.EXPRESSION_STEPS


class Budget:
    def __init__(self) -> None:
        self.steps = 0
        self.bytes = 0

    @property
    def work(self) -> int:
        """All that was spent, in steps."""
        return self.steps + self.bytes // BYTES_PER_STEP

    def step(self, count: int = 1) -> None:
        self.steps += count
        if self.steps > limits.EXPRESSION_STEPS:
            raise LimitExceeded(
                f"The expression takes more than the limit of {limits.EXPRESSION_STEPS:,} steps. "
                "Use `foreach` or a component for this much work."
            )

    def allocate(self, size: int) -> None:
        self.bytes += max(size, 0)
        if self.bytes > limits.EXPRESSION_BYTES:
            raise LimitExceeded(
                f"The expression handles more than the limit of {limits.EXPRESSION_BYTES // limits.MIB} MiB. "
                "Use a component for this much data."
            )

    def hold(self, value: Json) -> Json:
        """Pay for a value by its written size, as a list of references to one large value is small only in memory."""
        self.allocate(len(value) if isinstance(value, str) else size_of(value))
        return value
