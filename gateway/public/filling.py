"""Between what is typed into a field and the value that it stands for."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

from stockpot.errors import BadValue, Problem, StockpotError
from stockpot.language.fields import Field
from stockpot.secrets.sealing import masked_text
from stockpot.values import Json, as_text, loads, preview

MOST_LINES = 1_000

_NOTHING = object()
_NUMBER = re.compile(r"[+-]?(\d{1,400}\.?\d{0,400}|\.\d{1,400})([eE][+-]?\d{1,4})?", re.ASCII)
TICKED = ("true", "on", "yes", "1")
_TICKS = dict.fromkeys(TICKED, True) | dict.fromkeys(("false", "off", "no", "0", ""), False)
_SHAPES = {
    "email": (r"[^\s@]+@[^\s@]+", "an email address, such as name@example.com"),
    "url": (r"[A-Za-z][\w+.-]*:\S+", "a web address, such as https://example.com"),
    "date": (r"\d{4}-\d\d-\d\d", "a date, such as 2031-12-24"),
}


@dataclass
class Filled:
    """The fields of a page as someone sent them."""

    typed: dict[str, list[Json]]
    """Texts and files, by the field's name."""
    values: dict[str, Json] = field(default_factory=dict)
    errors: dict[str | None, list[str]] = field(default_factory=dict)
    """By the field's name. Those of None are about no one field."""

    @property
    def files(self) -> list[Json]:
        return [each for sent in self.typed.values() for each in sent if not isinstance(each, str)]

    def blame(self, fields: Sequence[Field], problems: Iterable[Problem], at: str) -> None:
        """Put what a schema says of the values at `at` beside the fields, unless these have an error already."""
        known, longest_first = set(self.errors), sorted(fields, key=lambda each: -len(each.name))
        for problem in problems:
            field = next((each for each in longest_first if f"{problem.path}.".startswith(f"{at}.{each.name}.")), None)
            if (name := field.name if field else None) not in known and (name or not known):
                self.errors.setdefault(name, []).append(_for_a_visitor(problem, field))


def _for_a_visitor(problem: Problem, field: Field | None) -> str:
    """A schema speaks of a file's reference, which means nothing to whoever chose the file."""
    reason = problem.message.removeprefix(f"{problem.path}: ")
    if field is None or field.kind not in ("file", "files"):
        return reason
    if reason.endswith("is too long.") and reason.startswith("["):
        return f"Choose at most {field.schema['maxItems']} of them."
    if reason.endswith(("is too short.", "should be non-empty.")) and reason.startswith("["):
        return f"Choose at least {field.schema['minItems']}."
    about = {"size": "size in bytes", "name": "name", "contentType": "type"}.get(problem.path.rpartition(".")[2])
    return f"The file's {about}: {reason}" if about else "This file cannot be taken."


def fill(fields: Sequence[Field], sent: Mapping[str, Json], *, is_from_page: bool) -> Filled:
    """A browser says nothing of a box that is not ticked. From a program, saying nothing means the default."""
    filled = Filled({each.name: _listed(sent[each.name]) for each in fields if each.name in sent})
    for each in fields:
        typed = filled.typed.get(each.name, [])
        if not typed and not is_from_page and not each.is_required:
            continue
        try:
            if (value := _value(each, typed)) is not _NOTHING:
                filled.values[each.name] = value
            elif each.is_required:
                raise BadValue("Choose a file." if each.kind == "file" else "This is required.")
        except StockpotError as error:
            filled.errors[each.name] = [error.message]
    return filled


def typed_for(field: Field, value: Json) -> list[str]:
    """What the field holds when it stands for this value."""
    if value is None or field.kind in ("file", "files"):
        return []
    if field.kind in ("choices", "lines") and isinstance(value, list):
        texts = [as_text(item) for item in value]
        return texts if field.kind == "choices" else ["\n".join(texts)]
    return [json.dumps(value, indent=2, ensure_ascii=False) if field.kind == "json" else as_text(value)]


def _listed(sent: Json) -> list[Json]:
    """A browser sends each line's end as CRLF."""
    items = sent if isinstance(sent, list) else [sent]
    return [each.replace("\r\n", "\n") if isinstance(each, str) else each for each in items]


def _value(field: Field, typed: list[Json]) -> Json:
    if field.kind in ("file", "files"):
        return _files(field, [each for each in typed if each != ""])
    if not all(isinstance(each, str) for each in typed):
        raise BadValue("This takes text, not a file.")
    if typed and typed == [masked_text(each) for each in typed_for(field, field.default)]:
        return field.default  # whatever showing it has lost
    if field.kind == "choices":
        return [_of_text(field.item, each) for each in typed if each]
    if field.kind == "lines":
        return _lines(field, typed)
    if field.kind == "checkbox":
        return _of_text(field, typed[-1] if typed else "")  # other pages put a hidden `false` before the box
    if len(typed) > 1:
        raise BadValue(f"This takes one value, but was sent {len(typed)}.")
    if typed and typed[0].strip():
        return _of_text(field, typed[0])
    return "" if typed and field.kind in ("text", "long") and field.default and not field.is_required else _NOTHING


def _files(field: Field, sent: list[Json]) -> Json:
    if any(isinstance(each, str) for each in sent):
        raise BadValue("This takes a file, not text.")
    if field.kind == "files":
        return sent if sent or field.is_required else _NOTHING
    if len(sent) > 1:
        raise BadValue(f"This takes one file, but was sent {len(sent)}.")
    return sent[0] if sent else _NOTHING


def _lines(field: Field, typed: list[str]) -> Json:
    if sum(text.strip().count("\n") + 1 for text in typed) > MOST_LINES:
        raise BadValue(f"This takes at most {MOST_LINES:,} lines.")
    with suppress(StockpotError):
        if len(typed) == 1 and isinstance(whole := loads(typed[0]), list):
            return whole
    return [_of_text(field.item, line.strip()) for text in typed for line in text.split("\n") if line.strip()]


def _of_text(field: Field, text: str) -> Json:
    match field.kind:
        case "choice":
            for value, _ in field.choices:
                if masked_text(as_text(value)) == text:
                    return value
            raise BadValue(f"{preview(text)} is not one of the choices.")
        case "checkbox":
            if (is_ticked := _TICKS.get(text.strip().lower())) is None:
                raise BadValue(f"{preview(text)} should be true or false.")
            if not is_ticked and field.schema.get("const") is True:
                raise BadValue("This must be ticked.")
            return is_ticked
        case "integer" | "number":
            return _number(text.strip(), is_whole=field.kind == "integer")
        case "email" | "url" | "date":
            pattern, example = _SHAPES[field.kind]
            if not re.fullmatch(pattern, text.strip()) or (field.kind == "date" and not _is_date(text.strip())):
                raise BadValue(f"{preview(text)} is not {example}.")
            return text.strip()
        case "json":
            return loads(text)
        case "any":
            with suppress(BadValue):
                return loads(text)
    return text


def _number(text: str, *, is_whole: bool) -> int | float:
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text)):
        raise BadValue(f"{preview(text)} is not a number. Write it like {'1200' if is_whole else '1200.5'}.")
    if text.lstrip("+-").isdecimal():
        return int(text)
    if is_whole and not number.is_integer():
        raise BadValue(f"{text} is not a whole number.")
    return int(number) if is_whole else number


def _is_date(text: str) -> bool:
    with suppress(ValueError):
        return bool(date.fromisoformat(text))
    return False
