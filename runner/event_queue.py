"""The events on their way out of a runner: scrubbed, joined into batches, and bounded however much an agent prints."""

import asyncio
import uuid
from collections import Counter, deque
from dataclasses import dataclass

from runner.link import Link
from stockpot.agents.events import AgentEventType
from stockpot.secrets.scrubbing import Scrubber
from stockpot.values import Json, clip, size_of
from stockpot.values.limits import MIB

OUTPUT_OF_A_COMMAND = 256 * 1024
OUTPUT_OF_A_TURN = 8 * MIB
TEXT_OF_AN_EVENT = MIB
_ALL_OF_A_TURN = 64 * MIB
_BATCH_BYTES, _BATCH_EVENTS = 2 * MIB, 500
_ESSENTIAL = ("terminal_status", "system")


@dataclass
class _Output:
    unsent: str = ""
    kept: int = 0
    dropped: int = 0


class EventQueue:
    def __init__(self, link: Link, scrubber: Scrubber) -> None:
        self._link = link
        self._scrubber = scrubber
        self._queue: deque[tuple[dict[str, Json], int]] = deque()
        self._outputs: dict[str, _Output] = {}
        self._spent: Counter[str] = Counter()
        self._sending = asyncio.Lock()
        self.emitted = 0

    def emit(self, type: AgentEventType, **fields: Json) -> None:
        if type == "command_output":
            self._take_output(str(fields.get("callId")), fields["text"])
            return
        if type == "terminal_status":
            self._end_turn()
        elif type == "tool_call" and fields.get("status") != "started":
            self._end_output(str(fields.get("callId")))
        self._enqueue(type, fields)

    async def flush(self) -> None:
        async with self._sending:
            for call_id, output in self._outputs.items():
                ready, output.unsent = self._scrubber.split_unfinished(output.unsent)
                if ready:
                    self._enqueue("command_output", {"callId": call_id, "text": ready})
            while self._queue:
                batch: list[dict[str, Json]] = []
                size = 0
                for event, its_size in self._queue:
                    if batch and (size + its_size > _BATCH_BYTES or len(batch) == _BATCH_EVENTS):
                        break
                    batch.append(event)
                    size += its_size
                await self._link.send(batch)
                for _ in batch:
                    self._queue.popleft()

    def _take_output(self, call_id: str, text: str) -> None:
        output = self._outputs.setdefault(call_id, _Output())
        room = 0 if output.dropped else min(OUTPUT_OF_A_COMMAND - output.kept, OUTPUT_OF_A_TURN - self._spent["output"])
        kept = text[:room]
        output.unsent += kept
        output.kept += len(kept)
        output.dropped += len(text) - len(kept)
        self._spent["output"] += len(kept)

    def _end_output(self, call_id: str) -> None:
        output = self._outputs.pop(call_id, _Output())
        if output.dropped:
            ready, _half_a_secret = self._scrubber.split_unfinished(output.unsent)
            notice = f"\n[truncated: {output.dropped:,} more characters are not shown]\n"
            fields = {"text": ready + notice, "truncated": True, "omittedChars": output.dropped}
            self._enqueue("command_output", {"callId": call_id, **fields})
        elif output.unsent:
            self._enqueue("command_output", {"callId": call_id, "text": output.unsent})

    def _end_turn(self) -> None:
        for call_id in list(self._outputs):
            self._end_output(call_id)
        if dropped := self._spent["dropped events"]:
            message = f"{dropped:,} events were left out: the turn was over the limit of {_ALL_OF_A_TURN // MIB} MiB."
            self._enqueue("system", {"kind": "truncated", "message": message})
        self._spent.clear()

    def _enqueue(self, type: AgentEventType, fields: dict[str, Json]) -> None:
        event: dict[str, Json] = {"eventId": uuid.uuid4().hex, "type": type}
        for name, value in self._scrubber.value(fields).items():
            event[name] = clip(value, TEXT_OF_AN_EVENT) if isinstance(value, str) else value
            if isinstance(value, str) and len(value) > TEXT_OF_AN_EVENT:
                event["truncated"] = True
        size = size_of(event)
        if type not in _ESSENTIAL and (size > 4 * _BATCH_BYTES or self._spent["all"] + size > _ALL_OF_A_TURN):
            self._spent["dropped events"] += 1
            return
        self._spent["all"] += size
        self.emitted += type != "command_output"
        self._queue.append((event, size))
