"""Values as a Markdown table whose cells cannot become markup."""

import re

from activities.formats.csv_writer import table_of
from stockpot.values import Json, as_text

# An underscore between letters or digits is never emphasis, so `first_name` stays readable.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")


def write_markdown(value: Json) -> str:
    columns, rows = table_of(value)
    if not columns:
        return ""
    table = [
        [_cell(column) for column in columns],
        ["---"] * len(columns),
        *([_cell(row.get(column)) for column in columns] for row in rows),
    ]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in table)


def _cell(value: Json) -> str:
    return "" if value is None else "<br>".join(_MARKUP.sub(r"\\\g<0>", as_text(value)).splitlines())
