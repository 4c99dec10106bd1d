"""Reads the manual. Asking for what a page does not have is a failure, so no check passes by finding nothing."""

import re
from dataclasses import dataclass
from functools import cache, cached_property

from stockpot.language.document import load
from tests.support.recipes import ROOT

FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_ON_DEVELOPING = ("architecture", "drill", "performance")
_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_UNITS = {
    1: ("", "s", "second"),
    60: ("m", "min", "minute"),
    3_600: ("h", "hour"),
    86_400: ("d", "day"),
    2**10: ("KiB",),
    2**20: ("MiB",),
    2**30: ("GiB",),
}


@dataclass(frozen=True, repr=False)
class Page:
    name: str
    text: str

    def __repr__(self):
        return self.name

    @cached_property
    def prose(self):
        """On one line, and without the blocks of code."""
        return " ".join(FENCE.sub("", self.text).split())

    def section(self, heading):
        """Up to the next heading."""
        parts = re.split(r"^#{2,} (.+)\n", self.text, flags=re.MULTILINE)
        found = [text for title, text in zip(parts[1::2], parts[2::2], strict=True) if title == heading]
        return Page(f"{self}, {heading}", self._one(found, f"the heading {heading!r}"))

    def says(self, sentence):
        """What the page has for each `%s`: one text, or a tuple of several."""
        pattern = re.escape(sentence).replace("`%s`", "`([^`]+)`").replace("%s", "([^|]{1,400}?)")
        return self._one(re.findall(pattern, self.prose), repr(sentence))

    def blocks(self, language):
        return [code for kind, code in FENCE.findall(self.text) if kind == language]

    def block(self, language, holding=""):
        return self._one([code for code in self.blocks(language) if holding in code], f"{language} with {holding!r}")

    def tables(self):
        """Each as its header and its rows."""
        for header, rows in re.findall(r"^(\|.*)\n\| ---.*\n((?:\|.*\n)+)", self.text, re.MULTILINE):
            yield _cells(header), [_cells(row) for row in rows.splitlines()]

    def table(self, *header):
        """The rows of the table whose header starts so."""
        found = [rows for cells, rows in self.tables() if cells[: len(header)] == header]
        return self._one(found, f"a table of {header}")

    def _one(self, found, what):
        assert len(found) == 1, f"{self} should have {what} once, and has it {len(found)} times"
        return found[0]


def _cells(line):
    return tuple(cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1])


@cache
def page(name):
    """By its name in `docs`, or by its path from the root."""
    path = name if name.endswith(".md") else f"docs/{name}.md"
    return Page(path, (ROOT / path).read_text(encoding="utf-8"))


MANUAL = [
    page(str(file.relative_to(ROOT)))
    for file in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/**/README.md"))]
    if file.stem not in _ON_DEVELOPING
]


def spans(text):
    """What stands in backticks."""
    return re.findall(r"`([^`]+)`", text)


def words(text):
    """The names in backticks, as in "`a`, `b` or `{c, d}`"."""
    return {word for span in spans(text) for word in re.findall(r"[^\s,{}]+", span)}


def value(text):
    """A value as a page writes it, with sizes in bytes and durations in seconds."""
    text = text.strip("`")
    if text.lower() in _WORDS:
        return _WORDS.index(text.lower())
    if amount := re.fullmatch(r"(\d[\d,]*(?:\.\d+)?) ?([A-Za-z]*)", text):
        (factor,) = (factor for factor, names in _UNITS.items() if amount[2].removesuffix("s") in names)
        return float(amount[1].replace(",", "")) * factor
    return None if text in ("", "none") else load(text).value
