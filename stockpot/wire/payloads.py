"""Plain JSON payloads that keep key order, which the SDK's own converter sorts."""

import itertools
import time
from typing import ClassVar, Self
from weakref import WeakValueDictionary

import pydantic_core
from temporalio.api.common.v1 import Payload
from temporalio.converter import (
    BinaryNullPayloadConverter,
    CompositePayloadConverter,
    EncodingPayloadConverter,
    JSONProtoPayloadConverter,
    SerializationContext,
)

from stockpot.engine.step import Journal
from stockpot.values import Json, read_as
from stockpot.wire.handovers import Parts
from stockpot.wire.protocol import Handover


class _JournalTicket(EncodingPayloadConverter):
    """A journal by itself is only ever a local activity's argument, which Temporal neither sees nor keeps.

    So it stays where it is, kept alive by the workflow that awaits the activity, and the activity gets a ticket for it.
    """

    _waiting: ClassVar[WeakValueDictionary[bytes, Journal]] = WeakValueDictionary()
    _numbers = itertools.count()

    @property
    def encoding(self) -> str:
        return "stockpot/journal-ticket"

    def to_payload(self, value: Json) -> Payload | None:
        if not isinstance(value, Journal):
            return None
        ticket = b"%d" % next(self._numbers)
        self._waiting[ticket] = value
        return Payload(metadata={"encoding": self.encoding.encode()}, data=ticket)

    def from_payload(self, payload: Payload, type_hint: type | None = None) -> Journal:
        return self._waiting[payload.data]


class HandoverTicket(EncodingPayloadConverter):
    """Passes a handover to the codec, and its parts back. As a payload, the SDK would copy it again and again."""

    ENCODING = b"stockpot/handover-ticket"
    _KEPT_SECONDS = 600  # a task that fails leaves its ticket behind
    _waiting: ClassVar[dict[bytes, tuple[float, Handover | Parts]]] = {}
    _numbers = itertools.count()

    @property
    def encoding(self) -> str:
        return self.ENCODING.decode()

    @classmethod
    def issue(cls, value: Handover | Parts) -> Payload:
        now, ticket = time.monotonic(), b"%d" % next(cls._numbers)
        for stale in [each for each, (since, _) in cls._waiting.copy().items() if now - since > cls._KEPT_SECONDS]:
            cls._waiting.pop(stale, None)
        cls._waiting[ticket] = (now, value)
        return Payload(metadata={"encoding": cls.ENCODING}, data=ticket)

    @classmethod
    def redeem(cls, payload: Payload) -> Handover | Parts | None:
        return cls._waiting.pop(payload.data)[1] if payload.metadata.get("encoding") == cls.ENCODING else None

    def to_payload(self, value: Json) -> Payload | None:
        return self.issue(value) if isinstance(value, Handover) else None

    def from_payload(self, payload: Payload, type_hint: type | None = None) -> Handover | None:
        value = self.redeem(payload)
        return value.put_together() if isinstance(value, Parts) else value


def plain_json(value: Json) -> Payload:
    return Payload(metadata={"encoding": b"json/plain"}, data=pydantic_core.to_json(value))


class _PlainJson(EncodingPayloadConverter):
    @property
    def encoding(self) -> str:
        return "json/plain"

    def to_payload(self, value: Json) -> Payload:
        return plain_json(value)

    def from_payload(self, payload: Payload, type_hint: type | None = None) -> Json:
        return read_as(type_hint, payload.data)


class JsonPayloads(CompositePayloadConverter):
    """The SDK makes several for each task, so they share their parts."""

    converters = CompositePayloadConverter(
        BinaryNullPayloadConverter(), JSONProtoPayloadConverter(), _JournalTicket(), HandoverTicket(), _PlainJson()
    ).converters

    def __init__(self) -> None:
        pass

    def with_context(self, context: SerializationContext) -> Self:
        return self
