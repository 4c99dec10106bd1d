"""The narrowest of DuckDB's types that holds every value of a column, with nothing lost."""

from dataclasses import dataclass, field

# Atomic and lookaround groups are out, since DuckDB reads these too.
_DAY, _TIME = r"\d{4}-\d\d-\d\d", r"[T ]\d\d:\d\d(:\d\d(\.\d{1,6}0*)?)?"
MOMENTS = {"date": _DAY, "timestamp": _DAY + _TIME, "instant": rf"{_DAY}{_TIME}(Z|\+00(:?00)?)"}
"""A time with another offset stays text, since DuckDB would keep only the instant."""

_FEW_DECIMALS = 6
_SIMPLE = {
    frozenset({"boolean"}): "BOOLEAN",
    frozenset({"integer"}): "BIGINT",
    frozenset({"date"}): "DATE",
    frozenset({"timestamp"}): "TIMESTAMP",
    frozenset({"date", "timestamp"}): "TIMESTAMP",
    frozenset({"instant"}): "TIMESTAMPTZ",
    frozenset(): '"NULL"',
}
NUMBERS = {"integer", "huge", "fraction", "scientific"}


@dataclass
class Profile:
    """What has been seen of a column."""

    kinds: set[str] = field(default_factory=set)
    """Of `NUMBERS` and `MOMENTS`, `boolean` and `text`. A `huge` integer is beyond 64 bits."""
    whole: int = 0
    """The most digits before the point."""
    scale: int = 0
    fits_doubles: bool = True

    @property
    def type(self) -> str:
        if simple := _SIMPLE.get(frozenset(self.kinds)):
            return simple
        if not self.kinds <= NUMBERS:
            return "VARCHAR"
        fits_decimals = self.whole + self.scale <= 38 and "scientific" not in self.kinds
        if fits_decimals and (self.scale <= _FEW_DECIMALS or not self.fits_doubles):
            return f"DECIMAL({18 if self.whole + self.scale <= 18 else 38}, {self.scale})" if self.scale else "HUGEINT"
        return "DOUBLE" if self.fits_doubles else "VARCHAR"


def name_in_sql(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def text_in_sql(text: str) -> str:
    return "'{}'".format(text.replace("'", "''"))
