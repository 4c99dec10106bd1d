"""From what V8 says to an error with its line and the way out."""

import re
from contextlib import suppress

from activities.builtin.scripts.languages.javascript_text import NO_MODULES, only_line_with
from activities.builtin.scripts.languages.script import Mistake, error_at, lines_of
from activities.builtin.scripts.v8.isolate import Isolate, Thrown, Unparsed
from stockpot.values import Json, dumps, too_large

_TOO_LARGE, _NOT_JSON, _STUCK = b"L", b"J", b"N"
_LINES_ABOVE = 2  # what the `AsyncFunction` constructor puts before the body
_FRAME = re.compile(r"^ +at (?:.*[ (])?<source>:(\d+):\d+\)?$", re.MULTILINE)
_REPORT = re.compile(r"<anonymous>:(\d+): ([^\n]*)(?:\n[^\n]*\n( *)\^)?")
_NO_MEMORY = re.compile(r"RangeError: (Array buffer allocation failed|Invalid string length|.*Out of memory)")
_HINTS = {
    r"Cannot mix BigInt|Cannot convert a BigInt|BigInts have no": (
        "An integer beyond 2^53 is a BigInt. Write `id + 1n` or `BigInt(n)`, or use `String(id)`; `Number(id)` rounds"
    ),
    r"^ReferenceError: (require|module|exports|process|fetch|XMLHttpRequest|Deno) is|Cannot use import": NO_MODULES,
    r"^Error: Not supported$": NO_MODULES,
    r"^ReferenceError: Buffer is": "Use `TextEncoder`, `TextDecoder`, `Uint8Array.fromBase64` and `toBase64`",
    r"^ReferenceError: (\$\w*|input|nodes|secrets|items?|index) is": "The code sees only `data` and its `inputs`",
}


def failure(ending: bytes, report: Json, source: str) -> Exception:
    if ending == _TOO_LARGE:
        return too_large("The result of the code")
    if ending == _STUCK:
        return error_at(None, "The code awaits a promise that nothing is left to settle. Resolve or reject it.", source)
    if _NO_MEMORY.match(message := report["message"]):
        return MemoryError()
    if frame := _FRAME.search(report["stack"]):
        return error_at(int(frame[1]) - _LINES_ABOVE, _with_hint(message), source)
    return error_at(only_line_with("return" if ending == _NOT_JSON else "throw", source), _with_hint(message), source)


def syntax_error(isolate: Isolate, source: str, names: list[str]) -> Mistake | None:
    """The constructor is the judge, since no source can close its function early. But it tells no place."""
    try:
        isolate.evaluate(f"void new (async () => {{}}).constructor(...{dumps([*names, source])})")
    except Thrown as refusal:
        found = _REPORT.match(str(refusal))
        message = found[2] if found else "SyntaxError"
    else:
        return None
    lines = lines_of(source.rstrip())
    with suppress(Thrown):
        try:
            # All of a script is compiled before its first line runs, which ends it.
            isolate.evaluate(f"throw 0; async function code({', '.join(names)}) {{\n{source}\n}}")
        except Unparsed as refusal:
            if found := _REPORT.match(str(refusal)):
                if (line := max(int(found[1]) - 1, 1)) <= len(lines):
                    return Mistake(_with_hint(found[2]), line, len(found[3] or "") + 1)
                message = "SyntaxError: The code ends too soon, or its brackets do not match"
    return Mistake(message, len(lines), len(lines[-1]) or 1)


def _with_hint(message: str) -> str:
    return next(
        (f"{message.rstrip('.')}. {hint}" for sign, hint in _HINTS.items() if re.search(sign, message)), message
    )
