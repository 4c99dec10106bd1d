"""Fills a statement's slots. Each database says how a value is bound."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import ClassVar, Self

from activities.builtin.data.queries.wording import Dialect, Slot, skeleton_of, statements_of
from stockpot.errors import BadValue
from stockpot.language.bound import Parts
from stockpot.values import Json, as_text, dumps, is_file, preview


class Filled:
    """One statement, ready to be sent."""

    quote: ClassVar[str] = '"'

    def __init__(self) -> None:
        self.text = ""
        self.parameters: list[Json] = []
        self._placed: dict[tuple[tuple[str, ...], str], str] = {}

    @classmethod
    def all_of(cls, parts: Parts, dialect: Dialect) -> Iterator[Self]:
        inserted = [value for part in parts if isinstance(part, dict) for value in part.values()]
        for statement in statements_of(skeleton_of(parts), dialect):
            filled = cls()
            pieces = [each if isinstance(each, str) else filled._fill(each, inserted) for each in statement]
            filled.text = "".join(pieces)
            yield filled

    def bind(self, value: Json) -> str:
        """Gives what stands for it in the text."""
        self.parameters.append(value)
        return f"${len(self.parameters)}"

    def value(self, value: Json) -> str:
        """What is not a list of plain values goes as its JSON."""
        is_plain = not any(isinstance(each, dict | list) for each in (value if isinstance(value, list) else [value]))
        return self.bind(value if is_plain else dumps(value))

    def element_of(self, values: Json) -> str:
        return self.value(values)

    def members(self, values: list[Json], *, is_negated: bool) -> str:
        listed = ", ".join(map(self.value, values)) or "SELECT NULL FROM (SELECT 1) AS none WHERE 1 = 0"
        return f"{'NOT ' * is_negated}IN ({listed})"

    def _fill(self, slot: Slot, inserted: list[Json]) -> str:
        """`GROUP BY` knows an expression again only if it has the very same parameters."""
        values = inserted[slot.first : slot.first + len(slot.around) - 1]
        if not slot.place:
            return self._bound(slot, values)
        if (key := (slot.place, dumps(values))) not in self._placed:
            self._placed[key] = self._bound(slot, values)
        return self._placed[key]

    def _bound(self, slot: Slot, values: list[Json]) -> str:
        if file := next(filter(is_file, values), None):
            raise BadValue(f"The file {preview(file['name'])} is inserted into the query. Name it in `tables`.")
        value = values[0]
        match slot.kind:
            case "name" if slot.around == ("", "") and isinstance(value, list) and value:
                return ", ".join(map(self._name, value))
            case "name":
                return self._name(value if slot.around == ("", "") else _joined(slot.around, values))
            case "members":
                listed = value if isinstance(value, list) else [as_text(value) if slot.quotes else value]
                bound = self.members(listed, is_negated=slot.is_negated)
            case "count":
                bound = self.value(int(value) if isinstance(value, str) and value.isdecimal() else value)
            case "element of":
                bound = self.element_of(value)
            case "json":
                bound = self.bind(value if isinstance(value, str | None) else dumps(value))
            case "text":
                bound = self._text(slot, values)
            case "value":
                bound = self.value(value)
        return f" {bound} "

    def _text(self, slot: Slot, values: list[Json]) -> str:
        if None in values:
            bound = self.bind(None)
        elif slot.quotes:
            written = [f"{slot.quotes}{each}{slot.quotes[-1]}" for each in slot.around]
            pairs = zip(written, [self.bind(as_text(each)) for each in values], strict=False)
            bound = f"concat({', '.join(each for pair in pairs for each in pair)}, {written[-1]})"
        else:
            bound = self.bind(_joined(slot.around, values))
        return f"CAST({bound} AS {slot.cast})" if slot.cast else bound

    def _name(self, name: Json) -> str:
        if type(name) not in (str, int) or name == "" or "\0" in str(name):
            raise BadValue(f"`identifier` takes a name or a list of names, not {preview(name)}.", code="invalid_query")
        return self.quote + str(name).replace(self.quote, 2 * self.quote) + self.quote


def _joined(around: tuple[str, ...], values: list[Json]) -> str:
    return "".join(text + as_text(value) for text, value in zip_longest(around, values, fillvalue=""))
