"""Cuts a query into statements, and finds how each inserted value stands in its statement."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

from stockpot.errors import BadValue
from stockpot.language.bound import Parts

Dialect = Literal["duckdb", "postgresql", "mysql", "mysql without escapes"]

VALUE, NAME = "\0", "\1"
"""In a query's skeleton, they stand for a `{{ … }}`, and for one with `| identifier`."""

_PLAIN, _ESCAPED = r"{0}(?:[^{0}]|{0}{0})*+{0}", r"{0}(?:[^{0}\\]|\\.|{0}{0})*+{0}"
_SINGLE, _DOUBLE, _TICK = "'", '"', "`"
_STANDARD = (
    r"(?P<comment>--[^\r\n]*|/\*(?:/\*.*?\*/|.)*?\*/)"
    rf"|(?P<escaped>[eE]{_ESCAPED.format(_SINGLE)})|(?P<text>[nN]?{_PLAIN.format(_SINGLE)})"
    rf"|(?P<name>{_PLAIN.format(_DOUBLE)})|(?P<body>\$(?P<tag>(?!\d)\w*)\$.*?\$(?P=tag)\$)"
)
_OF_MYSQL = rf"(?P<comment>(?:#|--(?=[\x02- ]|\Z))[^\n]*|/\*.*?\*/)|(?P<name>{_PLAIN.format(_TICK)})|"
_QUOTED: dict[Dialect, str] = {
    "duckdb": _STANDARD,
    "postgresql": _STANDARD,
    "mysql": rf"{_OF_MYSQL}(?P<escaped>[nN]?{_ESCAPED.format(_SINGLE)}|{_ESCAPED.format(_DOUBLE)})",
    "mysql without escapes": rf"{_OF_MYSQL}(?P<text>[nN]?{_PLAIN.format(_SINGLE)}|{_PLAIN.format(_DOUBLE)})",
}
_UNQUOTED = r"""|(?P<open>['"`]|/\*)|(?P<space>\s+)|(?P<word>[\w$]+|::|.)"""
_TYPES = {"date", "time", "timestamp", "timestamptz", "interval", "uuid", "json", "jsonb"}
_UNIT = re.compile("(year|month|week|day|hour|minute|second)s?")
_ROUTINE = re.compile(r"create (\S+ ){0,8}?(function|procedure|trigger|event) |begin not atomic ")
_BLOCK = re.compile(r"(?<!\S)(?:end (?:if|loop|while|repeat)|(end case|end)|(begin|case))(?!\S)")
_OWN_TRANSACTION = (["begin"], ["begin", "transaction"], ["start", "transaction"], ["commit"])


class Token(NamedTuple):
    kind: str
    text: str
    first: int
    """The number of the first inserted value that is in it or after it."""


@dataclass(frozen=True)
class Slot:
    """A place in a statement that inserted values fill."""

    kind: Literal["value", "members", "element of", "json", "count", "text", "name"]
    """`members` is all of `IN (…)`, and `element of` the inside of `ANY (…)`."""
    first: int
    around: tuple[str, ...] = ("", "")
    """What is written between the quotes around them, if there are any."""
    is_negated: bool = False
    cast: str = ""
    quotes: str = ""
    """Of `members`, or of a text with backslashes in it, whose meaning is left to the database."""
    place: tuple[str, ...] = ()
    """The words around it, in a statement where an expression may have to be the same in two places."""


Statement = list[str | Slot]


def skeleton_of(parts: Parts) -> str:
    if any(isinstance(part, str) and (VALUE in part or NAME in part) for part in parts):
        raise _bad("It holds a control character. Remove it.")
    return "".join([part if isinstance(part, str) else NAME if "identifier" in part else VALUE for part in parts])


@lru_cache(maxsize=256)
def statements_of(skeleton: str, dialect: Dialect) -> list[Statement]:
    found = [list(_pieces(tokens, dialect)) for tokens in tokens_by_statement(skeleton, dialect)]
    if not found:
        raise _bad("It holds no statement.")
    return found


def tokens_by_statement(skeleton: str, dialect: Dialect) -> list[list[Token]]:
    """Without a `BEGIN` or a `COMMIT`, since the whole query is one transaction."""
    found: list[list[Token]] = [[]]
    for token in _tokens(skeleton, dialect):
        if token.text == ";" and not _is_in_a_routine(" ".join(words_of(found[-1]))):
            found.append([])
        else:
            found[-1].append(token)
    return [tokens for tokens in found if (words := words_of(tokens)) and words not in _OWN_TRANSACTION]


def _is_in_a_routine(words: str) -> bool:
    """Its body has statements of its own."""
    return bool(_ROUTINE.match(words)) and sum(bool(opens) - bool(ends) for ends, opens in _BLOCK.findall(words)) > 0


def words_of(tokens: list[Token]) -> list[str]:
    return [token.text.lower() for token in tokens if token.kind not in ("space", "comment")]


def _tokens(skeleton: str, dialect: Dialect) -> Iterator[Token]:
    first = 0
    for found in re.finditer(_QUOTED[dialect] + _UNQUOTED, skeleton, re.DOTALL):
        kind, text = found.lastgroup or "", found[0]
        if kind == "open":
            line = skeleton.count("\n", 0, found.start()) + 1
            raise _bad(f"The {text} on line {line} is never closed.")
        yield Token(kind, text, first)
        first += text.count(VALUE) + text.count(NAME)


def _pieces(tokens: list[Token], dialect: Dialect) -> Iterator[str | Slot]:
    places = [at for at, token in enumerate(tokens) if token.kind not in ("space", "comment")]
    words, pieces = words_of(tokens), list[str | Slot](re.sub("[\0\1]", "", token.text) for token in tokens)
    _refuse_strays(words, dialect)
    repeats = "group" in words or "distinct" in words
    for index, at in enumerate(places):
        if VALUE in tokens[at].text or NAME in tokens[at].text:
            before, after = ["", "", "", "", *words[max(index - 4, 0) : index]], [*words[index + 1 : index + 3], "", ""]
            slot, taken = _slot(tokens[at], before, after, dialect)
            place = (*before[-2:], tokens[at].text, after[0])
            pieces[at] = replace(slot, place=place) if repeats and VALUE not in before[-2:] else slot
            for offset in taken:
                pieces[places[index + offset]] = ""
    written = ""
    for piece in pieces:
        if isinstance(piece, Slot):
            yield from (written, piece)
        written = "" if isinstance(piece, Slot) else written + piece
    yield written


def _refuse_strays(words: list[str], dialect: Dialect) -> None:
    if words[0] == "rollback" and "to" not in words:
        raise _bad("`ROLLBACK` would undo the whole node, which is one transaction. Remove it.")
    mark = {"duckdb": r"\?|\$\w+", "postgresql": r"\$\d+"}.get(dialect)
    has_values = any(VALUE in word for word in words)
    if mark and has_values and (stray := next((word for word in words if re.fullmatch(mark, word)), None)):
        raise _bad(f"`{stray}` has no value. Write `{{{{ … }}}}` in its place.")


def _slot(token: Token, before: list[str], after: list[str], dialect: Dialect) -> tuple[Slot, list[int]]:
    """Also gives the neighbours whose place it takes."""
    if token.text == NAME:
        return Slot("name", token.first), []
    is_bracketed, typed = (before[-1], after[0]) == ("(", ")"), _type_before(before, dialect)
    if token.text in (VALUE, f"'{VALUE}'") and before[-1 - is_bracketed] == "in":
        is_negated = before[-2 - is_bracketed] == "not"
        taken = [*range(-1 - is_bracketed - is_negated, 0), *[1] * is_bracketed]
        return Slot("members", token.first, is_negated=is_negated, quotes=token.text[:-2]), taken
    if token.text == VALUE and typed:
        token = Token("text", f"'{VALUE}'", token.first)
    if token.text == VALUE:
        if before[-1] in ("limit", "offset"):
            return Slot("count", token.first), []
        if is_bracketed and before[-2] in ("any", "all", "some"):
            return Slot("element of", token.first), []
        return Slot("json" if after[0] == "::" and after[1] in ("json", "jsonb") else "value", token.first), []
    if token.kind == "body":
        raise _bad("A value cannot be bound between `$$` marks. Pass it to a function as an argument.")
    if token.kind == "name" and VALUE in token.text:
        raise _bad(
            f"{token.text[0]}…{token.text[0]} is a name, in which a value cannot be bound. For a name write "
            "`{{ … | identifier }}`, and for a value `{{ … }}` with no quotes."
        )
    if token.kind != "name" and NAME in token.text:
        raise _bad("`| identifier` stands in a quoted text. Remove the quotes, or the filter.")
    quote = token.text[-1]
    opening, inside = token.text[: token.text.index(quote) + 1], token.text[token.text.index(quote) + 1 : -1]
    if token.kind == "escaped" and "\\" in inside:
        around = tuple(inside.split(VALUE))
        if any(re.search(r"(?<!\\)(\\\\)*\\$", each) for each in around):
            raise _bad("A backslash stands right before a `{{ … }}` in a quoted text. Double it.")
        return Slot("text", token.first, around, quotes=opening), []
    around = tuple(re.split("[\0\1]", inside.replace(2 * quote, quote)))
    if token.kind == "name":
        return Slot("name", token.first, around), []
    taken = [*range(-len(typed), 0)]
    if typed == ["interval"] and _UNIT.fullmatch(after[0]):
        around, taken = (*around[:-1], f"{around[-1]} {after[0]}"), [*taken, 1]
    return Slot("text", token.first, around, cast=" ".join(typed)), taken


def _type_before(before: list[str], dialect: Dialect) -> list[str]:
    """As in `date '…'`, where a parameter cannot stand."""
    if dialect.startswith("mysql"):
        return []
    is_long = before[-4] in _TYPES and before[-3] in ("with", "without") and before[-2:] == ["time", "zone"]
    return before[-4:] if is_long else [before[-1]] * (before[-1] in _TYPES)


def _bad(message: str) -> BadValue:
    return BadValue(message, code="invalid_query")
