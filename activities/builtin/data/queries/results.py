"""Where the rows of a query go, a few at a time: into the node's output, or into a file."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

from activities.builtin.data.formats.csv_writer import csv_cell
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, dumps, limits, size_of

Row = Sequence[Json]
"""Its values are JSON's, and decimals."""

exact_loads = json.JSONDecoder(parse_float=Decimal, parse_constant=str).decode


class Result(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self.types: list[str | None] = []
        """DuckDB's for each column, where the database's own has a plain match."""

    @classmethod
    def going_to(cls, to: str | None, folder: Path) -> "Result":
        """Into the folder's file `result` or, on the way to Parquet, as JSON Lines into `rows`."""
        path = folder / ("rows" if to == "parquet" else "result")
        return _Csv(path) if to == "csv" else _Lines(path) if to else _Values()

    def begin(self, names: list[str], types: list[str | None]) -> None:
        names = distinct(names)
        if not self.names:
            self.names, self.types = names, types
            self._write_head()
        elif names != self.names:
            raise BadValue(f"Its columns are {dumps(names)}, but an earlier item's were {dumps(self.names)}.")

    def add(self, rows: Iterable[Row]) -> None:
        raise NotImplementedError

    def output(self) -> Json:
        """Before the commit, since it may be refused."""

    def _write_head(self) -> None:
        pass


class _Values(Result):
    def __init__(self) -> None:
        super().__init__()
        self._rows: list[Row] = []
        self._size = 0

    def add(self, rows: Iterable[Row]) -> None:
        self._rows += (rows := list(rows))
        self._size += size_of(rows) + len(rows) * size_of(self.names)
        if self._size > limits.VALUE_BYTES or len(self._rows) >= limits.JSON_PARTS:
            raise _too_many(len(self._rows))

    def output(self) -> Json:
        columns = map(_plain_column, zip(*self._rows, strict=True))
        return [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]


class _File(Result):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._file = self.enter_context(path.open("w", encoding="utf-8", newline=""))

    def _check_size(self) -> None:
        if self._file.tell() > limits.FILE_BYTES:
            raise file_too_large()


class _Lines(_File):
    def add(self, rows: Iterable[Row]) -> None:
        self._file.writelines(exact_dumps(dict(zip(self.names, row, strict=True))) + "\n" for row in rows)
        self._check_size()


class _Csv(_File):
    def _write_head(self) -> None:
        self.add([self.names])

    def add(self, rows: Iterable[Row]) -> None:
        csv.writer(self._file).writerows(map(_cell, row) for row in rows)
        self._check_size()


def _cell(value: Json) -> str:
    if isinstance(value, float | Decimal) and not math.isfinite(value):
        return str(plain(value))
    return csv_cell(value if isinstance(value, str | None) else exact_dumps(value))


def exact_dumps(value: Json) -> str:
    """A decimal is a number with all its digits."""
    if isinstance(value, dict):
        return "{" + ",".join([f"{dumps(key)}:{exact_dumps(item)}" for key, item in value.items()]) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(exact_dumps, value)) + "]"
    return _digits(value) if isinstance(value, Decimal) and value.is_finite() else dumps(plain(value))


def plain(value: Json) -> Json:
    """A decimal is a number if JSON's readers would get exactly that, and otherwise text."""
    if isinstance(value, Decimal):
        if value.is_finite() and value.as_tuple().exponent == 0:
            return int(value)
        return number if math.isfinite(number := float(value)) and Decimal(repr(number)) == value else _digits(value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(Decimal(value))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return list(map(plain, value)) if isinstance(value, list) else value


def _digits(value: Decimal) -> str:
    return format(value, "f") if abs(value.adjusted()) < 100 else str(value)


def _plain_column(values: Row) -> list[Json]:
    """If one of its decimals has to be text, all are, so that they can be treated alike."""
    made = list(map(plain, values))
    are_decimals = [isinstance(each, Decimal) and each.is_finite() for each in values]
    if not any(is_decimal and isinstance(each, str) for is_decimal, each in zip(are_decimals, made, strict=True)):
        return made
    return [
        _digits(old) if is_decimal else new for is_decimal, old, new in zip(are_decimals, values, made, strict=True)
    ]


def distinct(names: list[str]) -> list[str]:
    """A second `id` is `id_1`, as in DuckDB."""
    taken: dict[str, None] = {}
    for name in names:
        numbered = (f"{name}_{number}" for number in range(1, 2 * len(names) + 1))
        unused = (each for each in numbered if each not in taken and each not in names)
        taken[next(unused) if name in taken else name] = None
    return list(taken)


def _too_many(count: int) -> LimitExceeded:
    return LimitExceeded(
        f"After {count:,} rows, the result is over the limit of {limits.VALUE_BYTES // limits.MIB} MiB or "
        f"{limits.JSON_PARTS:,} rows for a node's output. Set `to: csv`, `jsonl` or `parquet`, or ask for fewer."
    )


def file_too_large() -> LimitExceeded:
    return LimitExceeded(f"The result is over the limit of {limits.FILE_BYTES // limits.MIB:,} MiB for a file.")
