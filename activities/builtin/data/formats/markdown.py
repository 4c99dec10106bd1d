"""Values as a Markdown table whose cells cannot become markup."""

from activities.builtin.data.formats.csv_writer import table_of
from stockpot.secrets.escapes import in_markdown
from stockpot.values import Json, as_text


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
    return "" if value is None else in_markdown(as_text(value))
