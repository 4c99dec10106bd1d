"""What the text of JavaScript shows without a parser. It is only for advice, since it can mistake a `/`."""

import re
from collections.abc import Iterator
from itertools import islice

from activities.builtin.scripts.languages.script import Mistake, lines_of

NO_MODULES = "The sandbox has no modules, no files, no network and no environment"

_MOST = 20
_TEMPLATE = re.compile(
    r"\{\{-?\s*+(?:(?:input|data|nodes|secrets|run|node|item|previous|event)\s*+[.\[|][^{}\n;]{0,200}?"
    r"|(?:input|data|item|index|now|uuid)\s*+)-?\}\}"
)
_MODULE = re.compile(r"""(?<![\w$.])(?:import(?=\s*+[("'{*]|[ \t]++[\w$])|require(?=\s*+\(\s*+["'`]))""")
_OWN_REQUIRE = re.compile(r"\b(?:function|const|let|var)\s++require\b")
_TOKEN = re.compile(
    r"""(?P<comment>//[^\r\n]*+|/\*.*?(?:\*/|\Z))
      | (?P<string>"(?:[^"\\\r\n]|\\.)*+"?|'(?:[^'\\\r\n]|\\.)*+'?)
      | [\w$]++ | \S""",
    re.VERBOSE | re.DOTALL,
)
_REST_OF_TEMPLATE = re.compile(r"(?:[^`\\$]|\\.|\$(?!\{))*+", re.DOTALL)
_REST_OF_PATTERN = re.compile(r"(?:[^/\\\[\r\n]|\\.|\[(?:[^\]\\\r\n]|\\.)*+\]?)*+/?")
_BEFORE_PATTERN = {*"(,=:[!&|?{;*%<>~^", "", "return", "typeof", "case", "of", "in", "else", "await", "yield"}


def foreign_parts(source: str) -> Iterator[Mistake]:
    """What belongs in a template, or in a Node.js program."""
    code, with_text = _blanked(source)
    for found in islice(_TEMPLATE.finditer(with_text), _MOST):
        message = f"JavaScript is not a template, so `{found[0]}` stays as it is. Pass the value through `inputs`"
        yield Mistake(message, *_place(source, found.start()))
    has_own_require = _OWN_REQUIRE.search(code)
    for found in islice(_MODULE.finditer(code), _MOST):
        if found[0] == "import" or not has_own_require:
            yield Mistake(f"`{found[0]}` cannot work. {NO_MODULES}", *_place(source, found.start()))


def missing_return(source: str) -> Iterator[Mistake]:
    """Code that throws or logs may be there for just that."""
    code = _blanked(source)[0].rstrip()
    if not any(_uses(word, code) for word in ("return", "throw", "console")):
        start = len(code) - len(lines_of(code)[-1].lstrip())
        yield Mistake("Nothing is returned, so the output is null. Put `return` before it", *_place(source, start))


def only_line_with(keyword: str, source: str) -> int | None:
    """For an error that has no stack."""
    uses = _uses(keyword, _blanked(source)[0])
    return _place(source, uses[0])[0] if len(uses) == 1 else None


def _uses(word: str, code: str) -> list[int]:
    return [found.start() for found in re.finditer(rf"(?<![\w$.]){word}(?![\w$])", code)]


def _place(source: str, offset: int) -> tuple[int, int]:
    lines = lines_of(source[:offset])
    return len(lines), len(lines[-1]) + 1


def _blanked(source: str) -> tuple[str, str]:
    """The source with spaces for its comments and patterns: without what its strings hold, and with it."""
    code, with_text = list(source), list(source)
    for start, end, is_text in _not_code(source):
        code[start:end] = blank = re.sub(r"[^\r\n]", " ", source[start:end])
        if not is_text:
            with_text[start:end] = blank
    return "".join(code), "".join(with_text)


def _not_code(source: str) -> Iterator[tuple[int, int, bool]]:
    at, last = 0, ""
    braces: list[bool] = []  # whether each goes back into a template literal
    while token := _TOKEN.search(source, at):
        text, at = token[0], token.end()
        if token["comment"]:
            yield token.start(), at, False
            continue
        if token["string"]:
            yield token.start() + 1, at, True
        elif text == "{":
            braces.append(False)
        elif text == "`" or (text == "}" and braces and braces.pop()):
            end = _end_of(_REST_OF_TEMPLATE, source, at)
            yield at, end, True
            text, at = ("{", end + 2) if source.startswith("${", end) else ("`", end + 1)
            braces += [True] if text == "{" else []
        elif text == "/" and last in _BEFORE_PATTERN:
            yield at, (at := _end_of(_REST_OF_PATTERN, source, at)), False
        last = text


def _end_of(pattern: re.Pattern[str], source: str, start: int) -> int:
    return found.end() if (found := pattern.match(source, start)) else start
