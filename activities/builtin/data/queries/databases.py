"""What PostgreSQL and MySQL have in common, and the errors of all three engines."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from activities.builtin.data.queries.results import Result
from stockpot.errors import ComponentError, StockpotError
from stockpot.language.bound import Parts
from stockpot.values import Json

SECONDS_TO_CONNECT = 10


@dataclass(frozen=True)
class Target:
    connection: str
    engine: str
    host: str
    addresses: list[str]
    """Those of the host that the egress policy allows. The name is not looked up again."""
    port: int
    user: str
    password: str | None = field(repr=False)
    database: str | None
    sslmode: str
    trusted: str | None
    """The worker's file of trusted certificates, if it has its own."""


class Session(Protocol):
    """An open transaction."""

    def run(self, parts: Parts, result: Result) -> int:
        """Gives the count of rows that the last statement changed. Those that it returns go to `result`."""

    def commit(self) -> None: ...

    def cancel(self) -> None:
        """Stop the statement that is under way."""

    def close(self) -> None: ...


def unreachable(target: Target, reason: str, *, retry: bool) -> ComponentError:
    message = f"The connection `{target.connection}` to {target.host}:{target.port} failed: {reason.rstrip('.')}."
    return ComponentError(message, code="database_unreachable" if retry else "database_refused", retry=retry)


def refusal(message: str, details: Json = None, *, retry: bool = False, is_syntax: bool = False) -> ComponentError:
    hint = " Each `{{ … }}` is a bound value; for a name, write `{{ … | identifier }}`." if is_syntax else ""
    message = re.sub(r"\.\.\.+", "…", message)  # by which the start of a secret is found, where it was cut
    return ComponentError(message + hint, code="sql_error", retry=retry, details=details)


@contextmanager
def at_item(number: int, *, has_each: bool) -> Iterator[None]:
    try:
        yield
    except StockpotError as error:
        if has_each:
            error.message = f"Item {number} of with.each: {error.message}"
        raise
