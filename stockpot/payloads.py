"""Plain JSON payloads that keep key order, which the SDK's own converter sorts."""

import itertools
from typing import ClassVar
from weakref import WeakValueDictionary

import pydantic_core
from temporalio.api.common.v1 import Payload
from temporalio.converter import (
    BinaryNullPayloadConverter,
    CompositePayloadConverter,
    EncodingPayloadConverter,
    JSONProtoPayloadConverter,
)

from stockpot.engine.step import Journal
from stockpot.values import Json, read_as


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


class _PlainJson(EncodingPayloadConverter):
    @property
    def encoding(self) -> str:
        return "json/plain"

    def to_payload(self, value: Json) -> Payload:
        return Payload(metadata={"encoding": self.encoding.encode()}, data=pydantic_core.to_json(value))

    def from_payload(self, payload: Payload, type_hint: type | None = None) -> Json:
        return read_as(type_hint, payload.data)


class JsonPayloads(CompositePayloadConverter):
    def __init__(self) -> None:
        super().__init__(BinaryNullPayloadConverter(), JSONProtoPayloadConverter(), _JournalTicket(), _PlainJson())
