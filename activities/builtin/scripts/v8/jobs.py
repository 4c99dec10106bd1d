"""The jobs of the pool.

A new isolate costs several times as much as a short call, so a sandbox is used again: only for the same source, and
only if the call left it as it was.
"""

import time

from activities.builtin.scripts.languages.script import Mistake, error_at
from activities.builtin.scripts.v8.failures import failure, syntax_error
from activities.builtin.scripts.v8.isolate import YOUNG_MEMORY, Isolate
from activities.builtin.scripts.v8.sandbox import Sandbox
from stockpot.apart.child import limit_memory
from stockpot.values import limits, loads

_RESULT, _UNPARSED = b"R", b"S"
_MOST_KEPT = 16
_BRIEF_SECONDS = 0.05  # a longer call gains little from a kept sandbox, and may leave much garbage in it
_ROOM_FOR_AN_ISOLATE = 2048 * limits.MIB  # it reserves 512 MiB for machine code, which count though they are unused

_kept: dict[str, Sandbox] = {}


def run(source: str, variables: str, memory: int) -> bytes:
    if not (sandbox := _kept.pop(source, None)):
        limit_memory(_ROOM_FOR_AN_ISOLATE)
        sandbox = Sandbox(source)
    limit_memory(memory + 3 * YOUNG_MEMORY)
    began = time.monotonic()
    try:
        ending, content = sandbox.run(variables, memory)
    except Exception as error:
        # V8 may still be running the code, so this process must not get another job.
        raise error if isinstance(error, MemoryError) else SystemExit(repr(error)) from None
    if sandbox.is_pristine and time.monotonic() - began < _BRIEF_SECONDS:
        _kept[source] = sandbox
        if len(_kept) > _MOST_KEPT:
            _kept.pop(next(iter(_kept))).close()
    else:
        sandbox.close()
    if ending == _RESULT:
        return content
    if ending == _UNPARSED and (mistake := check(source, loads(content)["names"], memory)):
        raise error_at(mistake.line, mistake.message, source)
    raise failure(ending, loads(content), source)


def check(source: str, names: list[str], memory: int) -> Mistake | None:
    limit_memory(_ROOM_FOR_AN_ISOLATE)
    isolate = Isolate()
    limit_memory(memory + 3 * YOUNG_MEMORY)
    try:
        return syntax_error(isolate, source, names)
    finally:
        isolate.close()
