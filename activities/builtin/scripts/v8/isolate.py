"""A V8 isolate, through mini-racer's C interface.

Its Python interface lets JavaScript call Python only through a promise, and `new URL(…)` cannot wait for one.
"""

import ctypes
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any, NewType

from py_mini_racer import init_mini_racer
from py_mini_racer._dll import MR_CALLBACK

from stockpot.values import limits

Handle = NewType("Handle", object)

YOUNG_MEMORY = 4 * limits.MIB
"""V8 keeps up to three spaces of this size for new objects, however few are alive."""

_TASK, _BELL = 0, 1
_TEXT, _FAILED, _UNPARSED, _OUT_OF_MEMORY = 5, 200, 201, 202
_SECONDS_BETWEEN_PAUSES = 0.1

_v8 = init_mini_racer(flags=["--single-threaded", f"--max-semi-space-size={YOUNG_MEMORY // limits.MIB}"])


class Thrown(Exception):
    """The message is V8's report: the place and the error, the line's text, and a line of carets."""


class Unparsed(Thrown):
    pass


class Isolate:
    def __init__(self, on_bell: Callable[[], None] = lambda: None, on_pause: Callable[[], None] = lambda: None) -> None:
        """`on_bell` runs on V8's thread, which waits for it. `on_pause` runs now and then while a call is awaited."""
        self._on_bell, self._on_pause = on_bell, on_pause
        self._results: SimpleQueue[Handle | Exception] = SimpleQueue()
        self._callback = MR_CALLBACK(self._hear)
        self._id = _v8.mr_init_context(self._callback)
        self._no_arguments = self.evaluate("[]")

    def close(self) -> None:
        """This frees all handles too."""
        _v8.mr_free_context(self._id)
        del self._callback

    def limit_heap(self, most: int) -> None:
        """V8 knows nothing of the process's limit, and would reach that before it collects its garbage."""
        _v8.mr_set_soft_memory_limit(self._id, most // 2)

    def evaluate(self, script: str) -> Handle:
        _v8.mr_eval(self._id, self._text(script), _TASK)
        return self._result()

    def bell(self) -> Handle:
        """A function that runs `on_bell`."""
        return Handle(_v8.mr_make_js_callback(self._id, _BELL))

    def member(self, owner: Handle, name: str) -> Handle:
        return Handle(_v8.mr_get_object_item(self._id, owner, self._text(name)))

    def call(self, function: Handle, this: Handle) -> Handle:
        """What it is given is its `this`, since each argument would take another trip to V8's thread."""
        _v8.mr_call_function(self._id, function, this, self._no_arguments, _TASK)
        return self._result()

    def ask(self, function: Handle, text: str = "") -> bytes:
        """Call a function from text to text."""
        question = self._text(text)
        answer = self.call(function, question)
        content = bytes(memory_of(answer))
        _v8.mr_free_value(self._id, question)
        _v8.mr_free_value(self._id, answer)
        return content

    def _text(self, text: str) -> Handle:
        content = text.encode(errors="replace")
        return Handle(_v8.mr_alloc_string_val(self._id, content, len(content), _TEXT))

    def _hear(self, caller: int, value: Handle) -> None:
        if caller == _TASK:
            self._results.put(value)
            return
        try:
            _v8.mr_free_value(self._id, value)
            self._on_bell()
        except Exception as error:  # ctypes would only print it
            self._results.put(error)

    def _result(self) -> Handle:
        while True:
            try:
                result = self._results.get(timeout=_SECONDS_BETWEEN_PAUSES)
                break
            except Empty:
                self._on_pause()
        if isinstance(result, Exception):
            raise result
        if (kind := _value(result).type) == _OUT_OF_MEMORY:
            raise MemoryError
        if kind >= _FAILED:
            raise (Unparsed if kind == _UNPARSED else Thrown)(bytes(memory_of(result)).decode(errors="replace"))
        return result


def memory_of(handle: Handle) -> memoryview:
    """The bytes of a text or an `ArrayBuffer`, in place."""
    value = _value(handle)
    return memoryview((ctypes.c_char * value.len).from_address(value.value.value_ptr or 0)).cast("B")


def _value(handle: Any) -> Any:
    return handle.contents
