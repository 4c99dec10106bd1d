import ast
import asyncio
import atexit
import keyword
import re
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from stockpot import Context, component
from stockpot.errors import BadValue, ComponentError, LimitExceeded, StockpotError
from stockpot.language.catalogue import Flaw
from stockpot.values import Json, limits, loads, too_large
from stockpot.values.durations import Duration, format_duration, parse_duration

if TYPE_CHECKING:
    from pydantic_monty import Monty, MontyRuntimeError, MontySyntaxError, ResourceLimits

_PROCESSES = 4
_LONGEST = 60.0
_SOURCE_FILE = "<python-input-1>"  # Monty's name for the second snippet of a session

# The result becomes JSON inside the sandbox, under its limits. Left to Monty, a `range` would come out as the text
# "range(0, 3)", and a small list of lists that share their items would grow without bound in the worker.
_PRELUDE = """
def __plain__(value):
    import datetime
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, dict):
        return {key: __plain__(item) for key, item in value.items()}
    if isinstance(value, (datetime.datetime, datetime.date)):
        return value.isoformat()
    if isinstance(value, (list, tuple)):
        return [__plain__(item) for item in value]
    raise TypeError(f"the result holds a {type(value).__name__}, which is not JSON; use list(), dict() or str() on it")

def __output__(value):
    import json
    return json.dumps(__plain__(value), allow_nan=False, ensure_ascii=False)
"""

# One `print` is one entry in the log. Split at every line break, a secret of several lines would not be scrubbed.
_END_OF_PRINT = "\x1e"
_PRINT = f"""
def print(*values, end=None, __print__=print, **more):
    __print__(*values, end={_END_OF_PRINT!r} if end in (None, "\\n") else end, **more)
"""

# Threads of its own, so that nodes that wait for a process do not starve the other components.
_threads = ThreadPoolExecutor(_PROCESSES, thread_name_prefix="code")
_starting = threading.Lock()


def _check(settings: dict[str, Json]) -> Iterator[Flaw]:
    source, inputs, seconds = settings["source"], settings.get("inputs"), _LONGEST
    if isinstance(source, str):
        yield from (("source", f"{text} (line {at[0]}, column {at[1]}).", *at) for text, at in _mistakes_in(source))
    try:
        seconds = seconds if settings.get("time_limit", ...) is ... else parse_duration(settings["time_limit"])
    except BadValue as error:
        yield "time_limit", error.message
    yield from _unfit_settings(seconds, inputs if isinstance(inputs, dict) else {})


def _unfit_settings(seconds: float, inputs: dict[str, Json]) -> Iterator[Flaw]:
    if not 0 < seconds <= _LONGEST:
        yield "time_limit", f"`time_limit` should be above 0 and at most {_LONGEST:g}s."
    for name in inputs:
        if not name.isidentifier() or keyword.iskeyword(name) or name == "data" or name.startswith("__"):
            yield "inputs", f"`{name}` in `inputs` cannot be the name of a variable. Rename it."


@component(pure=True, check=_check)
async def code(
    source: str,
    inputs: dict[str, Json] | None = None,
    time_limit: Duration = 10,
    memory_mib: Annotated[int, Field(ge=8, le=1024)] = 256,
    *,
    ctx: Context,
) -> Json:
    """Runs sandboxed Python that sees `data` and its `inputs`. Its last expression, or a `return`, is the output."""
    for _, message, *_ in _unfit_settings(time_limit, inputs or {}):
        raise BadValue(message, code="invalid_settings")
    names, printed = {"data": ctx.data, **(inputs or {})}, _Printed()
    try:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(_threads, _run, source, names, time_limit, memory_mib, printed)
    finally:
        for line in printed.lines():
            ctx.log(line)


class _Printed:
    """The last lines printed, in bounded memory."""

    def __init__(self) -> None:
        self._lines: deque[str] = deque(maxlen=limits.LOG_LINES)
        self._unfinished = ""

    def write(self, _stream: str, text: str) -> None:
        # Cut far past what the log shows, so that a secret at the edge is still whole when it is scrubbed.
        longest = 50 * limits.LOG_LINE_CHARS
        *finished, self._unfinished = (line[:longest] for line in (self._unfinished + text).split(_END_OF_PRINT))
        self._lines.extend(finished)

    def lines(self) -> list[str]:
        return [*self._lines, *filter(None, [self._unfinished])]


@cache
def _pool(purpose: str) -> "Monty":
    """One for each purpose, so that checking a recipe never waits for code that is running."""
    from pydantic_monty import Monty

    pool = Monty(min_processes=0, max_processes=_PROCESSES).__enter__()
    atexit.register(pool.__exit__, None, None, None)
    return pool


def _run(source: str, names: dict[str, Json], seconds: float, memory_mib: int, printed: _Printed) -> Json:
    from pydantic_monty import MontyCrashedError, MontyRuntimeError, MontySyntaxError

    program = _with_output(source)
    allowed: ResourceLimits = {
        "max_feed_duration_secs": seconds,
        "max_total_sleep_secs": seconds,
        "max_memory": memory_mib * limits.MIB,
    }
    with _starting:
        pool = _pool("running")
    try:
        with pool.checkout(limits=allowed) as session:
            session.feed_run(_PRELUDE + _PRINT)
            output = session.feed_run(program, inputs=names, print_callback=printed.write)
    except (MontyRuntimeError, MontySyntaxError) as error:
        raise _failure(error, source, seconds, memory_mib) from None
    except MontyCrashedError as error:
        if error.timed_out:
            raise _too_slow(seconds) from None
        raise ComponentError(f"The sandbox stopped while it ran the code: {error}", code="code_error") from None
    if output is not None and len(output) > limits.VALUE_BYTES:
        raise too_large("The result of the code")
    return None if output is None else loads(output)


def _with_output(source: str) -> str:
    """The source with `__output__(…)` around each expression that can be its result, and every line where it was."""
    try:
        body = ast.parse(source).body
    except SyntaxError as error:
        raise _error_at(error.lineno, f"SyntaxError: {error.msg}", source) from None
    except (ValueError, RecursionError, MemoryError):
        raise _error_at(None, "The source is nested too deeply or is not text", source) from None
    results = [last.value for last in body[-1:] if isinstance(last, ast.Expr)]
    unseen: list[ast.AST] = list(body)
    while unseen:
        node = unseen.pop()
        if isinstance(node, ast.Return) and node.value:
            results.append(node.value)
        elif not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            unseen.extend(ast.iter_child_nodes(node))
    edits = [(each.lineno, each.col_offset, b" __output__((") for each in results]
    edits += [(each.end_lineno or 0, each.end_col_offset or 0, b"))") for each in results]
    lines = source.encode().splitlines(keepends=True)
    for number, column, text in sorted(edits, reverse=True):
        line = lines[number - 1]
        lines[number - 1] = line[:column] + (text if column else text.lstrip()) + line[column:]
    return b"".join(lines).decode()


def _mistakes_in(source: str) -> Iterator[tuple[str, tuple[int, int]]]:
    """What can be told without running any of it, each with its line and column."""
    try:
        tree = ast.parse(source)
    except SyntaxError as error:
        yield f"SyntaxError: {error.msg}", (error.lineno or 1, error.offset or 1)
        return
    except (ValueError, RecursionError, MemoryError):
        yield "The source is nested too deeply or is not text", (1, 1)
        return
    # Monty compiles all of a snippet before it runs the first line, which ends it. `__future__` must stay in front.
    start = max((each.end_lineno or 0 for each in tree.body if getattr(each, "module", "") == "__future__"), default=0)
    if refusal := _refusal_of("\n".join(["1 / 0", *_lines_of(source)[start:]])):
        message, line, column = refusal
        if not message.startswith("ZeroDivisionError"):
            yield message, (max(line - 1 + start, 1), column)
    for module, statement in _imports(tree):
        if module != "__future__" and not _has_module(module):
            yield f"The sandbox has no module `{module}`", (statement.lineno, statement.col_offset + 1)


def _imports(tree: ast.AST) -> Iterator[tuple[str, ast.stmt]]:
    """Those that are not in a `try`, which may be there for just that reason."""
    unseen = [tree]
    while unseen:
        node = unseen.pop()
        if isinstance(node, ast.Import):
            yield from ((alias.name, node) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module, node
        elif not isinstance(node, ast.Try | ast.expr):
            unseen += ast.iter_child_nodes(node)


@lru_cache(maxsize=1_000)
def _has_module(name: str) -> bool:
    return _refusal_of(f"import {name}") is None


def _refusal_of(snippet: str) -> tuple[str, int, int] | None:
    from pydantic_monty import MontyRuntimeError, MontySyntaxError

    with _starting:
        pool = _pool("checking")
    try:
        with pool.checkout(limits={"max_feed_duration_secs": 5, "max_memory": 256 * limits.MIB}) as session:
            session.feed_run(snippet)
    except (MontyRuntimeError, MontySyntaxError) as error:
        line, column = next(((frame.line, frame.column) for frame in error.traceback()), (1, 1))
        return error.display("type-msg").rstrip("."), line, column
    return None


def _lines_of(source: str) -> list[str]:
    return re.split("\r\n|\r|\n", source)


def _failure(
    error: "MontyRuntimeError | MontySyntaxError", source: str, seconds: float, memory_mib: int
) -> StockpotError:
    cause, message = error.exception(), error.display("type-msg")
    if isinstance(cause, TimeoutError) and "limit exceeded" in message:
        return _too_slow(seconds)
    if isinstance(cause, MemoryError):
        return LimitExceeded(f"The code needs more than its memory limit of {memory_mib} MiB. Raise `memory_mib`.")
    if isinstance(cause, PermissionError | ModuleNotFoundError):
        message += ". The sandbox has no files, no network and only part of the standard library"
    lines = [frame.line for frame in error.traceback() if frame.filename == _SOURCE_FILE]
    return _error_at(lines[-1] if lines else None, message, source)


def _too_slow(seconds: float) -> LimitExceeded:
    return LimitExceeded(f"The code ran past its time limit of {format_duration(seconds)}. Raise `time_limit`.")


def _error_at(line: int | None, message: str, source: str) -> ComponentError:
    if line:
        written = "".join(_lines_of(source)[line - 1 : line]).strip()
        message = f"Line {line}: {message}\n    {written}"
    return ComponentError(message, code="code_error")
