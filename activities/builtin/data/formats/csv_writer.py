"""Values as CSV that a spreadsheet can open safely."""

import csv
import io
import re
from collections.abc import Iterator

from stockpot.errors import BadValue
from stockpot.values import Json, as_text

FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
PLAIN_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?")


def table_of(value: Json) -> tuple[list[str], list[dict[str, Json]]]:
    """The columns, in the order first seen, and the rows. A value that is no object goes in the column `value`."""
    items = value if isinstance(value, list) else [] if value is None else [value]
    rows = [_flat(item if isinstance(item, dict) else {"value": item}, place) for place, item in enumerate(items, 1)]
    return list(dict.fromkeys(column for row in rows for column in row)), rows


def write_csv(value: Json, delimiter: str) -> str:
    columns, rows = table_of(value)
    if not columns:
        return ""
    table = [
        [csv_cell(column) for column in columns],
        *([csv_cell(row.get(column)) for column in columns] for row in rows),
    ]
    # With one column there is no delimiter in sight, and a reader would take another character for it.
    is_ambiguous = len(columns) == 1 and any(re.search(r"[,;|\t]", row[0]) for row in table)
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL if is_ambiguous else csv.QUOTE_MINIMAL).writerows(table)
    return text.getvalue()


def _flat(item: dict[str, Json], place: int) -> dict[str, Json]:
    row: dict[str, Json] = {}
    for column, value in _leaves(item, ""):
        if column in row:
            raise BadValue(f"Row {place} has both a key `{column}` and a nested one of that path. Rename one.")
        row[column] = value
    return row


def _leaves(item: dict[str, Json], prefix: str) -> Iterator[tuple[str, Json]]:
    for key, value in item.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def csv_cell(value: Json) -> str:
    text = "" if value is None else as_text(value)
    return f"'{text}" if FORMULA.match(text) and not PLAIN_NUMBER.fullmatch(text) else text
