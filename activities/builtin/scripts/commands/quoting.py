"""Puts a variable where a command has an inserted value, quoted to suit its place.

The shell never reads a value as a part of the script. So even a place that is misjudged here cannot run it.
"""

import re
from dataclasses import dataclass, field

from stockpot.errors import BadValue

VALUE = "\0"
"""In a command's skeleton, it stands for a `{{ … }}`."""

_NEXT = re.compile(
    r"""\\.|\$\(\(|\$\(|\$\{|\$\0|\$\$|\)\)|<<<|<<-?[ \t]*(?:'[^'\n]*'|"[^"\n]*"|\\?[^\s;&|<>()]+)|\w+|.""", re.DOTALL
)
_END = "_end_of_document_"
_COMPARED = r"""-(?:eq|ne|lt|le|gt|ge) +["']?\0|\0["']? +(?=-(?:eq|ne|lt|le|gt|ge) )"""
_OF_BASH = re.compile(
    rf"(?:^|[;&|]|\b(?:if|while|until|for)) *\(\(.{{0,300}}?\)\)|(?:{_COMPARED})(?=.{{0,300}} \]\])", re.MULTILINE
)
_OPENS = {"$((": "arithmetic", "$(": "command", "`": "`", "${": "${"}
_NAMES = {"'": "quote `'`", '"': 'quote `"`', "`": "backtick", "command": "`$(`", "arithmetic": "`$((`", "${": "`${`"}


def variable(number: int) -> str:
    return f"_inserted_{number}"


@dataclass
class _Place:
    kind: str
    start: int = 0
    is_quoted: bool = False
    brackets: int = 0
    cases: int = 0


@dataclass
class Script:
    text: str = ""
    count: int = 0
    numbers: set[int] = field(default_factory=set)
    """The values that stand in arithmetic, where some shells evaluate a variable's content."""


def script_of(skeleton: str) -> Script:
    script = Script()
    script.text = _Reader(skeleton, script, _Place("top")).read()
    for found in _OF_BASH.finditer(skeleton):
        before = skeleton.count(VALUE, 0, found.start())
        script.numbers.update(range(before + 1, before + found[0].count(VALUE) + 1))
    return script


class _Reader:
    def __init__(self, source: str, script: Script, start: _Place) -> None:
        self._source, self._script, self._places, self._at = source, script, [start], 0
        self._documents: list[str] = []
        """The `<<` words whose text begins on the next line."""

    def read(self) -> str:
        written = []
        while self._at < len(self._source):
            written.append(self._step(self._places[-1]))
        if len(self._places) > 1:
            place = self._places[-1]
            line = self._source.count("\n", 0, place.start) + 1
            raise BadValue(f"The {_NAMES[place.kind]} on line {line} is never closed.", code="invalid_command")
        return "".join(written)

    def _step(self, place: _Place) -> str:
        start = self._at
        if place.kind == "'":
            token = self._source[start]
            self._at += 1
            if token == "'":
                self._places.pop()
            return f"'\"{self._next_value()}\"'" if token == VALUE else token
        found = _NEXT.match(self._source, start)
        token = found[0] if found else ""
        is_code = not place.is_quoted and place.kind not in ("arithmetic", "${")
        if (token.startswith("<<") and not is_code) or (
            token == "))" and (place.kind != "arithmetic" or place.brackets)
        ):
            token = token[0]
        self._at += len(token)
        if token in (VALUE, "$" + VALUE, "\\" + VALUE):
            return self._inserted(token[:-1], place)
        if token == "#" and is_code and (start == 0 or self._source[start - 1] in " \t\n;&|("):
            self._script.count += self._line().count(VALUE)
            return ""
        if token.startswith("<<") and token != "<<<":
            return self._announced(token)
        if token == "\n" and is_code:
            return token + "".join(self._document(self._documents.pop(0)) for _ in self._documents.copy())
        self._move(token, place, start)
        return token

    def _move(self, token: str, place: _Place, start: int) -> None:
        closes = {'"': '"', "`": "`", "${": "}", "arithmetic": "))", "command": ")"}.get(place.kind)
        if token == closes and not (token == ")" and (place.brackets or place.cases)):
            self._places.pop()
        elif token in _OPENS:
            self._places.append(_Place(_OPENS[token], start, is_quoted=token == "${" and place.is_quoted))
        elif (token == '"' and place.kind != "document") or (token == "'" and not place.is_quoted):
            self._places.append(_Place(token, start, is_quoted=True))
        elif token in ("(", ")"):
            place.brackets = max(place.brackets + (1 if token == "(" else -1), 0)
        elif token in ("case", "esac") and self._source[:start].rstrip(" \t")[-1:] in "\n;&|(":
            place.cases = max(place.cases + (1 if token == "case" else -1), 0)

    def _inserted(self, before: str, place: _Place) -> str:
        """A `$` or a backslash before it stays that character."""
        value, before = self._next_value(), before and "\\" + before
        if place.kind == "arithmetic":
            self._script.numbers.add(self._script.count)
        is_bare = place.kind in ('"', "document", "arithmetic")
        return before + (value if is_bare else f'"{value}"')

    def _next_value(self) -> str:
        self._script.count += 1
        return f"${{{variable(self._script.count)}}}"

    def _line(self) -> str:
        end = self._source.find("\n", self._at)
        line = self._source[self._at : end if end >= 0 else None]
        self._at += len(line)
        return line

    def _announced(self, token: str) -> str:
        """Its quotes go, so that variables work in it. `_document` escapes its text instead."""
        if VALUE in token:
            raise BadValue("The word after `<<` cannot be a `{{ … }}`. Write it out.", code="invalid_command")
        self._documents.append(token)
        return ("<<-" if token.startswith("<<-") else "<<") + _END

    def _document(self, announced: str) -> str:
        word, lines = announced.removeprefix("<<").removeprefix("-").strip(), []
        while self._at < len(self._source):
            line = self._line()
            self._at += 1
            if (line.lstrip("\t") if announced.startswith("<<-") else line) == re.sub(r"""['"\\]""", "", word):
                break
            lines.append(line + "\n")
        text = re.sub(r"[\\$`]", r"\\\g<0>", "".join(lines)) if re.search(r"""['"\\]""", word) else "".join(lines)
        return _Reader(text, self._script, _Place("document", is_quoted=True)).read() + _END + "\n"
