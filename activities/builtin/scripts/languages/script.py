"""What the languages share: a script, and the ways in which it fails."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from stockpot.context import Context
from stockpot.errors import ComponentError, LimitExceeded
from stockpot.values import Json
from stockpot.values.durations import format_duration

PROCESSES = 4


@dataclass(frozen=True)
class Script:
    source: str
    variables: dict[str, Json]
    seconds: float
    memory_mib: int

    def too_slow(self) -> LimitExceeded:
        limit = format_duration(self.seconds)
        return LimitExceeded(f"The code ran past its time limit of {limit}. Raise `time_limit`.")

    def out_of_memory(self) -> LimitExceeded:
        return LimitExceeded(f"The code needs more than its memory limit of {self.memory_mib} MiB. Raise `memory_mib`.")


class Mistake(NamedTuple):
    """What can be told without running any of the source."""

    message: str
    line: int
    column: int


class Language(Protocol):
    def is_name(self, name: str, /) -> bool: ...

    def mistakes_in(self, source: str, variables: Sequence[str], /) -> Iterator[Mistake]: ...

    async def run(self, script: Script, ctx: Context, /) -> Json: ...


def lines_of(source: str) -> list[str]:
    return re.split("\r\n|\r|\n", source)


def error_at(line: int | None, message: str, source: str) -> ComponentError:
    if line:
        written = "".join(lines_of(source)[line - 1 : line]).strip()
        message = f"Line {line}: {message}\n    {written}"
    return ComponentError(message, code="code_error")


def sandbox_stopped(reason: object) -> ComponentError:
    return ComponentError(f"The sandbox stopped while it ran the code: {reason}", code="code_error")
