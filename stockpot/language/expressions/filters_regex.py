"""Regular expressions on RE2, which never backtracks. They run on the text's UTF-8 bytes, as RE2 itself does."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Annotated, Any

import re2

from stockpot.errors import ExpressionError
from stockpot.language.expressions.filter_budget import BUDGET, prepared
from stockpot.language.expressions.regex_cost import breadth_of, can_read_on, open_ended
from stockpot.values import Json, limits, preview

_TRIES_PER_STEP = 20
_STEPS_OF_A_SEARCH = 10
_REFERENCE = re.compile(r"\$(?:(\d{1,3})|\{(\w+)\}|\$)")


def _compiled(pattern: str, *, captures: bool = True) -> Any:
    options = re2.Options()
    options.log_errors, options.max_mem, options.never_capture = False, limits.MIB, not captures
    BUDGET.get().step(250 + 4 * len(pattern) + 1_000 * len(re.findall(r"\\[pP]", pattern)))
    compiled = re2.compile(pattern, options)
    BUDGET.get().step(2 * compiled.programsize)
    return compiled


class _Pattern:
    def __init__(self, source: str) -> None:
        if "\b" in source:
            raise ExpressionError(r"In quotes, `\b` is a backspace. For a word boundary, write `\\b`.")
        try:
            self._compiled = _compiled(source)
        except re2.error as error:
            reason = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error
            raise ExpressionError(
                f"{preview(source)} is not a regular expression: {reason}. RE2 has no look-around or back-references."
            ) from None
        self._source = source
        self.groups: int = self._compiled.groups
        self.names: dict[str, int] = dict(sorted(self._compiled.groupindex.items(), key=lambda each: each[1]))
        self._breadth: int = breadth_of(source) * (1 + self.groups // 8)
        self._can_read_on = can_read_on(source)

    def matches(self, text: bytes) -> Iterator[Any]:
        budget, steps = BUDGET.get(), _STEPS_OF_A_SEARCH + self.groups
        budget.step(steps + self._steps_to_read(len(text)))
        position, last = 0, None
        for match in self._compiled.finditer(text):
            start, end = span = match.span()
            # The binding gives an empty match twice when it had to look ahead for it, and some inside a character.
            if start < end or (span != last and _boundary(text, start) == start):
                yield match
            budget.step(steps)
            if self._can_read_on:
                self._pay_for_reading_on(text, position, end)
            position, last = end, span

    def _steps_to_read(self, size: int) -> int:
        return size * self._breadth // _TRIES_PER_STEP

    def _pay_for_reading_on(self, text: bytes, position: int, end: int) -> None:
        """For what the search from `position` read after its match's `end`, which the next one reads again."""
        budget, ahead, start = BUDGET.get(), 4, max(position - 1, 0)
        rest = self._steps_to_read(len(text) - end)
        while rest > _STEPS_OF_A_SEARCH and end + ahead < len(text) and self._open_ended:
            window = text[start : _boundary(text, end + ahead)]
            budget.step(_STEPS_OF_A_SEARCH + self._steps_to_read(ahead if ahead == 4 else len(window)))
            found = self._open_ended.search(window, position - start)
            if found and found.end() < len(window):
                return
            ahead *= 8
        budget.step(rest)

    @cached_property
    def _open_ended(self) -> Any:
        try:
            return _compiled(open_ended(self._source), captures=False)
        except re2.error:  # it is too large
            BUDGET.get().step(50_000)
            return None

    def captured(self, match: Any) -> Json:
        if self.names:
            return {name: _group(match, number) for name, number in self.names.items()}
        if self.groups > 1:
            return [_group(match, number) for number in range(1, self.groups + 1)]
        return _group(match, self.groups)

    def pieces_of(self, new: str) -> list[bytes | int]:
        """A replacement as its plain parts and the numbers of the groups between them."""
        return [each if isinstance(each, bytes) else self._number(each) for each in prepared(_replacement, new)]

    def _number(self, name: str) -> int:
        number = int(name) if name.isdecimal() else self.names.get(name, -1)
        if not 0 <= number <= self.groups:
            raise ExpressionError(f"The pattern has no group `{name}`. For a dollar sign, write `$$`.")
        return number


def _boundary(text: bytes, index: int) -> int:
    """The start of the next character."""
    while index < len(text) and text[index] & 0xC0 == 0x80:
        index += 1
    return index


def _group(match: Any, number: int) -> str | None:
    found, budget = match[number], BUDGET.get()
    budget.step(3)
    return None if found is None else budget.text(found.decode(errors="replace"))


def _replacement(new: str) -> list[bytes | str]:
    BUDGET.get().step(10 + len(new) // 16 + 4 * new.count("$"))
    if re.search(r"[\x01-\x07]|\\[1-9]", new):
        raise ExpressionError(r"In a replacement, a group is `$1`, not `\1`.")
    pieces: list[bytes | str] = []
    position = 0
    for reference in _REFERENCE.finditer(new):
        pieces += [new[position : reference.start()].encode(), reference[1] or reference[2] or b"$"]
        position = reference.end()
    return [piece for piece in (*pieces, new[position:].encode()) if piece]


def _prepare(text: str, pattern: str) -> tuple[bytes, _Pattern]:
    if not isinstance(text, str) or not isinstance(pattern, str):
        raise TypeError("it needs text, which `| string` gives")
    return BUDGET.get().hold(text).encode(), prepared(_Pattern, pattern)


Pattern = Annotated[str, _Pattern]


def check_replacement(pattern: str, new: str) -> None:
    _Pattern(pattern).pieces_of(new)


def matching(text: str, pattern: Pattern) -> bool:
    content, regex = _prepare(text, pattern)
    return next(regex.matches(content), None) is not None


def _find(text: str, pattern: Pattern) -> Json:
    content, regex = _prepare(text, pattern)
    return next(map(regex.captured, regex.matches(content)), None)


def _find_all(text: str, pattern: Pattern) -> list[Json]:
    content, regex = _prepare(text, pattern)
    return list(map(regex.captured, regex.matches(content)))


def _split(text: str, pattern: Pattern) -> list[str]:
    content, regex = _prepare(text, pattern)
    edges = [0, *(edge for match in regex.matches(content) for edge in match.span()), len(content)]
    return [content[start:end].decode(errors="replace") for start, end in zip(edges[::2], edges[1::2], strict=True)]


def _replace(text: str, pattern: Pattern, new: Annotated[str, _replacement], count: int | None = None) -> str:
    content, regex = _prepare(text, pattern)
    budget, parts, position, pieces = BUDGET.get(), [], 0, None
    budget.step(4 + len(prepared(_replacement, new)))
    for match in islice(regex.matches(content), count):
        pieces = regex.pieces_of(new) if pieces is None else pieces
        start, end = match.span()
        parts.append(content[position:start])
        budget.step(2 + 3 * len(pieces))
        for piece in pieces:
            parts.append(piece if isinstance(piece, bytes) else match[piece] or b"")
            budget.allocate(len(parts[-1]))
        position = end
    return b"".join([*parts, content[position:]]).decode(errors="replace")


FILTERS: dict[str, Callable[..., Json]] = {
    "regex_find": _find,
    "regex_find_all": _find_all,
    "regex_replace": _replace,
    "regex_split": _split,
}
