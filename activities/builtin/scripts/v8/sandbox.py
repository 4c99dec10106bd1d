"""An isolate that is set up to run users' code, any number of times."""

import struct
import time
from importlib.resources import files

from activities.builtin.scripts.v8 import services
from activities.builtin.scripts.v8.isolate import Isolate, memory_of
from stockpot.values import dumps, limits, loads

_PARTS = "\n".join(each.read_text("utf-8") for each in files(__package__).iterdir() if each.name.endswith(".js"))
# A line is cut far past what the log shows, so that a secret at the edge is still whole when it is scrubbed.
_LIMITS = {"result": limits.VALUE_BYTES, "depth": limits.JSON_DEPTH, "line": limits.UNSCRUBBED_LINE_CHARS}
_SET_UP = f'(function () {{ "use strict"; {_PARTS}\nreturn setUp(this, {dumps(_LIMITS)}); }})'
_HEADER = struct.Struct("=ii")
_WAITING, _PRISTINE = b"W", b"P"


class Sandbox:
    def __init__(self, source: str) -> None:
        self._console = services.Console()
        self._isolate = isolate = Isolate(self._serve, self._console.flush)
        parts = isolate.call(isolate.evaluate(_SET_UP), isolate.bell())
        self._begin, self._advance = isolate.member(parts, "begin"), isolate.member(parts, "advance")
        self._mailbox = memory_of(isolate.member(parts, "mailbox"))
        self._message = bytearray()
        isolate.ask(isolate.member(parts, "load"), source)
        self.is_pristine = True
        """Whether the last call left nothing that another could see."""

    def close(self) -> None:
        self._isolate.close()

    def run(self, variables: str, memory: int) -> tuple[bytes, bytes]:
        """A letter for how it ended, and JSON: see `call.js`."""
        self._isolate.limit_heap(memory)
        self._console.begin()
        try:
            self._isolate.ask(self._begin, variables)
            while (news := self._isolate.ask(self._advance))[:1] == _WAITING:
                self._console.flush()
                time.sleep(float(news[1:]) / 1000)
        finally:
            self._console.flush()
        self.is_pristine = news[:1] == _PRISTINE
        return news[1:2], news[2:]

    def _serve(self) -> None:
        """Takes a piece of a request, or gives a piece of the reply: see `host.js`."""
        start, length = (2 * each for each in _HEADER.unpack_from(self._mailbox))
        letters = self._mailbox[_HEADER.size :]
        if length:
            self._message[start:] = letters[: length - start]
            if len(self._message) < length:
                return
            name, *arguments = loads(self._message.decode("utf-16-le"))
            service = self._console.write if name == "log" else services.BY_NAME[name]
            start, self._message = 0, bytearray(dumps(service(*arguments)).encode("utf-16-le"))
        piece = self._message[start : start + len(letters)]
        letters[: len(piece)] = piece
        _HEADER.pack_into(self._mailbox, 0, 0, len(self._message) // 2)
