"""Rows of JSON values as a table. DuckDB's own guess would round long numbers and rewrite what looks like a date."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from activities.builtin.data.queries.column_types import MOMENTS, NUMBERS, Profile, name_in_sql, text_in_sql
from activities.builtin.data.queries.results import plain
from stockpot.apart.child import log
from stockpot.errors import BadValue
from stockpot.values import Json, dumps, limits

_MOMENT = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in MOMENTS.items()), re.ASCII)
_MOST_FIELDS, _MOST_COLUMNS = 200, 5_000


@dataclass
class _Shape(Profile):
    fields: dict[str, "_Shape"] = field(default_factory=dict)
    items: "_Shape | None" = None

    def see(self, value: Json) -> None:
        if isinstance(value, str):
            self.kinds.add("text" if "text" in self.kinds else _kind_of(value))
        elif isinstance(value, bool):
            self.kinds.add("boolean")
        elif isinstance(value, int):
            self.kinds.add("integer" if -(2**63) <= value < 2**63 else "huge")
            self.whole = max(self.whole, len(str(abs(value))))
            self.fits_doubles &= abs(value) <= 2**53
        elif isinstance(value, float | Decimal):
            self._see_fraction(Decimal(repr(value)) if isinstance(value, float) else value)
        elif isinstance(value, list):
            self.kinds.add("list")
            self.items = self.items or _Shape()
            for item in value:
                self.items.see(item)
        elif value is not None:
            self.kinds.add("object")
            self.see_fields(value, _MOST_FIELDS)

    def _see_fraction(self, value: Decimal) -> None:
        self.kinds.add("fraction")
        self.whole = max(self.whole, value.adjusted() + 1)
        self.scale = max(self.scale, -int(value.as_tuple().exponent), 1)
        self.fits_doubles = self.fits_doubles and not isinstance(plain(value), str)

    def see_fields(self, value: dict[str, Json], most: int) -> None:
        for key, item in value.items():
            if key in self.fields or len(self.fields) <= most:
                (self.fields.get(key) or self.fields.setdefault(key, _Shape())).see(item)

    @property
    def clash(self) -> list[str]:
        """Two of its keys that DuckDB takes for one."""
        first: dict[str, str] = {}
        return next(([first[key.lower()], key] for key in self.fields if first.setdefault(key.lower(), key) != key), [])

    @property
    def type(self) -> str:
        if self.kinds == {"list"} and self.items:
            return f"{self.items.type}[]"
        is_struct = 0 < len(self.fields) <= _MOST_FIELDS and not self.clash and all(map(_can_be_a_name, self.fields))
        if self.kinds == {"object"} and is_struct:
            return f"STRUCT({', '.join(f'{name_in_sql(key)} {each.type}' for key, each in self.fields.items())})"
        is_of_one_sort = self.kinds <= NUMBERS or self.kinds <= {"text", *MOMENTS} or self.kinds == {"boolean"}
        return super().type if is_of_one_sort else "JSON"

    def type_of_a_column(self, name: str) -> str:
        """Plain values of mixed kinds are text, as in CSV. As JSON, a text would have quotes around it."""
        if self.type != "JSON" or self.kinds & {"list", "object"}:
            return self.type
        log(f"The column `{name}` is text, and sorts as text, since its values are of mixed kinds.", "warning")
        return "VARCHAR"


def _kind_of(text: str) -> str:
    if found := _MOMENT.fullmatch(text):
        with suppress(ValueError):
            datetime.fromisoformat(text)
            return found.lastgroup or "text"
    return "text"


def _can_be_a_name(key: str) -> bool:
    return bool(key) and "\0" not in key


def staged(rows: Iterable[Json], path: Path) -> dict[str, str]:
    """Writes the rows for `reading`, and gives each column's type. A row that is no object is the column `value`."""
    table = _Shape()
    with path.open("w", encoding="utf-8") as file:
        for row in rows:
            row = row if isinstance(row, dict) else {"value": row}
            table.see_fields(row, _MOST_COLUMNS)
            file.write(dumps(plain(row)) + "\n")
    if len(table.fields) > _MOST_COLUMNS:
        raise BadValue(f"Its rows have more than {_MOST_COLUMNS:,} different keys. For keys and values, use `| items`.")
    if table.clash:
        raise BadValue("It has the columns `{}` and `{}`, which SQL takes for one. Rename one.".format(*table.clash))
    if not all(map(_can_be_a_name, table.fields)):
        raise BadValue("It has a column with no name. Name it.")
    return {name: each.type_of_a_column(name) for name, each in table.fields.items()}


def reading(path: Path, types: dict[str, str]) -> str:
    """The query of a staged file."""
    stored = {name: type.replace('"NULL"', "VARCHAR") for name, type in types.items()}
    columns = ", ".join(f"{text_in_sql(name)}: {text_in_sql(type)}" for name, type in stored.items())
    chosen = (f"NULL AS {name_in_sql(name)}" if type == '"NULL"' else name_in_sql(name) for name, type in types.items())
    options = f"format = 'newline_delimited', columns = {{{columns}}}, maximum_object_size = {2 * limits.VALUE_BYTES}"
    return f"SELECT {', '.join(chosen)} FROM read_json({text_in_sql(str(path))}, {options})"
