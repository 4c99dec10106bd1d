"""Python, on Monty."""

import ast
import asyncio
import atexit
import keyword
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from activities.builtin.scripts.languages.script import PROCESSES, Mistake, Script, error_at, lines_of, sandbox_stopped
from stockpot import Context
from stockpot.errors import StockpotError
from stockpot.values import Json, limits, loads, too_large

if TYPE_CHECKING:
    from pydantic_monty import Monty, MontyRuntimeError, MontySyntaxError, ResourceLimits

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
_threads = ThreadPoolExecutor(PROCESSES, thread_name_prefix="code")
_starting = threading.Lock()


def is_name(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name) and not name.startswith("__")


async def run(script: Script, ctx: Context) -> Json:
    printed = _Printed()
    try:
        return await asyncio.get_running_loop().run_in_executor(_threads, _run, script, printed)
    finally:
        for line in printed.lines():
            ctx.log(line)


class _Printed:
    """The last lines printed, in bounded memory."""

    def __init__(self) -> None:
        self._lines: deque[str] = deque(maxlen=limits.LOG_LINES)
        self._unfinished = ""

    def write(self, _stream: str, text: str) -> None:
        longest = limits.UNSCRUBBED_LINE_CHARS
        *finished, self._unfinished = (line[:longest] for line in (self._unfinished + text).split(_END_OF_PRINT))
        self._lines.extend(finished)

    def lines(self) -> list[str]:
        return [*self._lines, *filter(None, [self._unfinished])]


@cache
def _pool(purpose: str) -> "Monty":
    """One for each purpose, so that checking a recipe never waits for code that is running."""
    from pydantic_monty import Monty

    pool = Monty(min_processes=0, max_processes=PROCESSES).__enter__()
    atexit.register(pool.__exit__, None, None, None)
    return pool


def _run(script: Script, printed: _Printed) -> Json:
    from pydantic_monty import MontyCrashedError, MontyRuntimeError, MontySyntaxError

    program = _with_output(script.source)
    allowed: ResourceLimits = {
        "max_feed_duration_secs": script.seconds,
        "max_total_sleep_secs": script.seconds,
        "max_memory": script.memory_mib * limits.MIB,
    }
    with _starting:
        pool = _pool("running")
    try:
        with pool.checkout(limits=allowed) as session:
            session.feed_run(_PRELUDE + _PRINT)
            output = session.feed_run(program, inputs=script.variables, print_callback=printed.write)
    except (MontyRuntimeError, MontySyntaxError) as error:
        raise _failure(error, script) from None
    except MontyCrashedError as error:
        if error.timed_out:
            raise script.too_slow() from None
        raise sandbox_stopped(error) from None
    if output is not None and len(output) > limits.VALUE_BYTES:
        raise too_large("The result of the code")
    return None if output is None else loads(output)


def _with_output(source: str) -> str:
    """The source with `__output__(…)` around each expression that can be its result, and every line where it was."""
    try:
        body = ast.parse(source).body
    except SyntaxError as error:
        raise error_at(error.lineno, f"SyntaxError: {error.msg}", source) from None
    except (ValueError, RecursionError, MemoryError):
        raise error_at(None, "The source is nested too deeply or is not text", source) from None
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


def mistakes_in(source: str, _variables: Sequence[str]) -> Iterator[Mistake]:
    try:
        tree = ast.parse(source)
    except SyntaxError as error:
        yield Mistake(f"SyntaxError: {error.msg}", error.lineno or 1, error.offset or 1)
        return
    except (ValueError, RecursionError, MemoryError):
        yield Mistake("The source is nested too deeply or is not text", 1, 1)
        return
    # Monty compiles all of a snippet before it runs the first line, which ends it. `__future__` must stay in front.
    start = max((each.end_lineno or 0 for each in tree.body if getattr(each, "module", "") == "__future__"), default=0)
    if refusal := _refusal_of("\n".join(["1 / 0", *lines_of(source)[start:]])):
        message, line, column = refusal
        if not message.startswith("ZeroDivisionError"):
            yield Mistake(message, max(line - 1 + start, 1), column)
    for module, statement in _imports(tree):
        if module != "__future__" and not _has_module(module):
            yield Mistake(f"The sandbox has no module `{module}`", statement.lineno, statement.col_offset + 1)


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


def _failure(error: "MontyRuntimeError | MontySyntaxError", script: Script) -> StockpotError:
    cause, message = error.exception(), error.display("type-msg")
    if isinstance(cause, TimeoutError) and "limit exceeded" in message:
        return script.too_slow()
    if isinstance(cause, MemoryError):
        return script.out_of_memory()
    if isinstance(cause, PermissionError | ModuleNotFoundError):
        message += ". The sandbox has no files, no network and only part of the standard library"
    lines = [frame.line for frame in error.traceback() if frame.filename == _SOURCE_FILE]
    return error_at(lines[-1] if lines else None, message, script.source)
