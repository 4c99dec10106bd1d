"""SQL that gives a column of DuckDB's as it goes into JSON, CSV or Parquet."""

from duckdb.sqltypes import DuckDBPyType

from activities.builtin.data.formats.csv_writer import PLAIN_NUMBER
from activities.builtin.data.queries.column_types import name_in_sql, text_in_sql
from stockpot.secrets.sealing import MASK

_FORMULA = r"^([\t\r]|[\s\pZ]*[=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}])"  # `csv_writer.FORMULA`, for RE2
_NESTED = ("list", "array", "struct", "map", "union", "tuple", "variant")
_UNITS = {"year": "Y", "month": "M", "day": "D", "hour": "H", "minute": "M"}


def in_json(column: str, type: DuckDBPyType, depth: int = 0) -> str:
    """Times are ISO 8601, bytes are base64, and `NaN` is text."""
    match type.id:
        case "list" | "array":
            item = f"item{depth}"
            return f"list_transform({column}, lambda {item}: {in_json(item, _children(type)[0][1], depth + 1)})"
        case "struct":
            fields = (
                f"{text_in_sql(key)}: {in_json(f'struct_extract({column}, {text_in_sql(key)})', inner, depth)}"
                for key, inner in _children(type)
            )
            return f"CASE WHEN {column} IS NOT NULL THEN {{{', '.join(fields)}}} END"
        case "float" | "double":
            number = column if type.id == "double" else f"{column}::VARCHAR::DOUBLE"
            word = f"CASE WHEN isnan({column}) THEN 'NaN' WHEN {column} > 0 THEN 'Infinity' ELSE '-Infinity' END"
            others = f"WHEN {column} IS NOT NULL THEN to_json({word})"
            return f"CASE WHEN isfinite({column}) THEN to_json({number}) {others} END"
    return _as_text(column, type)


def in_csv(column: str, type: DuckDBPyType) -> str:
    """As `convert` does, it keeps text from being taken for a formula."""
    if type.id in _NESTED:
        return f"to_json({in_json(column, type)})"
    if type.id not in ("varchar", "enum", "blob"):
        return _as_text(column, type)
    text = f"{_as_text(column, type)}::VARCHAR"
    is_formula = f"regexp_matches({text}, '{_FORMULA}') AND NOT regexp_full_match({text}, '{PLAIN_NUMBER.pattern}')"
    return f"CASE WHEN {is_formula} THEN '''' || {text} ELSE nullif({text}, '') END"


def in_parquet(column: str, type: DuckDBPyType) -> str:
    """DuckDB would write its longest integers as doubles."""
    if type.id == "bignum":
        return f"{column}::VARCHAR"
    written = _with_decimals(type)
    return column if written == str(type) else f"{column}::{written}"


def _with_decimals(type: DuckDBPyType) -> str:
    if "HUGEINT" not in str(type):
        return str(type)
    match type.id:
        case "list" | "array":
            return f"{_with_decimals(_children(type)[0][1])}[]"
        case "struct":
            return f"STRUCT({', '.join(f'{name_in_sql(key)} {_with_decimals(each)}' for key, each in _children(type))})"
        case "map":
            return f"MAP({', '.join(_with_decimals(each) for _, each in _children(type))})"
    return "DECIMAL(38, 0)" if type.id.endswith("hugeint") else str(type)


def without(hidden: str, column: str, type: DuckDBPyType) -> str:
    """The column with `***` for whatever the regular expression finds."""
    pattern = text_in_sql(hidden)
    if type.id == "varchar":
        return f"regexp_replace({column}, {pattern}, '{MASK}', 'g')::{type}"
    if type.id in _NESTED:
        masked = f"regexp_replace(to_json({column}), {pattern}, '{MASK}', 'g')::JSON::{type}"
        return f"CASE WHEN regexp_matches(to_json({column}), {pattern}) THEN {masked} ELSE {column} END"
    return f"CASE WHEN NOT regexp_matches({column}::VARCHAR, {pattern}) THEN {column} END"


def _as_text(column: str, type: DuckDBPyType) -> str:
    if type.id.startswith("timestamp"):
        return f"regexp_replace(replace({column}::VARCHAR, ' ', 'T'), '\\+00$', 'Z')"
    if type.id == "interval":
        parts = [f"nullif(date_part('{unit}', {column}), 0) || '{letter}'" for unit, letter in _UNITS.items()]
        seconds = f"rtrim(rtrim((date_part('microseconds', {column}) * 0.000001)::VARCHAR, '0'), '.')"
        time = f"nullif(concat({', '.join(parts[3:])}, nullif({seconds}, '0') || 'S'), '')"
        whole = f"coalesce(nullif(concat({', '.join(parts[:3])}, 'T' || {time}), ''), 'T0S')"
        return f"CASE WHEN {column} IS NOT NULL THEN 'P' || {whole} END"
    return f"to_base64({column})" if type.id == "blob" else column


def _children(type: DuckDBPyType) -> list[tuple[str, DuckDBPyType]]:
    return [(key, inner) for key, inner in type.children if isinstance(inner, DuckDBPyType)]
