"""JavaScript, on V8 in a child process. The folder `v8` has that process's side."""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import lru_cache
from importlib.util import find_spec

from activities.builtin.scripts.languages import javascript_text
from activities.builtin.scripts.languages.script import PROCESSES, Mistake, Script, sandbox_stopped
from stockpot import Context
from stockpot.apart.pool import Crashed, Job, OutOfMemory, Pool, TooSlow
from stockpot.context import Level
from stockpot.errors import ComponentError, LimitExceeded
from stockpot.values import Json, dumps, limits

_JOBS = "activities.builtin.scripts.v8.jobs"
_SECONDS_TO_CHECK = 30
_MEMORY_TO_CHECK = 256 * limits.MIB
_RESERVED = (
    "arguments await break case catch class const continue debugger default delete do else enum eval export extends "
    "false finally for function if import in instanceof let new null return super switch this throw true try typeof "
    "undefined var void while with yield"
)

_running = Pool("javascript-running", PROCESSES)
_checking = Pool("javascript-checking", 1)  # so that checking a recipe never waits for code that is running


def is_name(name: str) -> bool:
    return name.replace("$", "_").isidentifier() and name not in _RESERVED.split()


async def run(script: Script, ctx: Context) -> Json:
    memory = script.memory_mib * limits.MIB
    # As text, which the process hands to V8 unread.
    arguments = {"source": script.source, "variables": dumps(script.variables), "memory": memory}
    lines: deque[tuple[str, Level]] = deque(maxlen=limits.LOG_LINES)
    try:
        job = Job(f"{_JOBS}:run", arguments, script.seconds, memory)
        return await _running.run(job, lambda line, level: lines.append((line, level)))
    except TooSlow:
        raise script.too_slow() from None
    except OutOfMemory:
        raise script.out_of_memory() from None
    except Crashed as error:
        raise sandbox_stopped(error.message) from None
    except ComponentError as error:
        raise LimitExceeded(error.message) if error.code == LimitExceeded.code else error from None
    finally:
        for line, level in lines:
            ctx.log(line, level)


def mistakes_in(source: str, variables: Sequence[str]) -> Iterator[Mistake]:
    explained = list(javascript_text.foreign_parts(source))
    yield from explained
    if find_spec("py_mini_racer") and (error := _syntax_error(source, tuple(variables))):
        if all(error.line != each.line for each in explained):
            yield error
    else:
        yield from javascript_text.missing_return(source)


@lru_cache(maxsize=200)
def _syntax_error(source: str, variables: tuple[str, ...]) -> Mistake | None:
    arguments: dict[str, Json] = {"source": source, "names": variables, "memory": _MEMORY_TO_CHECK}
    found = _checking.call(Job(f"{_JOBS}:check", arguments, _SECONDS_TO_CHECK, _MEMORY_TO_CHECK))
    return Mistake(*found) if found else None
