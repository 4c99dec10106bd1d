"""Plain JSON payloads that keep key order, which the SDK's own converter sorts."""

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

_JOURNAL = "journal"


def stays_in_the_worker(payload: Payload) -> bool:
    """A journal by itself is only ever a local activity's argument, which Temporal is not sent.

    Encryption hides the mark, so with a payload key a large journal goes through the blob store like any other payload.
    """
    return _JOURNAL in payload.metadata


class _PlainJson(EncodingPayloadConverter):
    @property
    def encoding(self) -> str:
        return "json/plain"

    def to_payload(self, value: Json) -> Payload:
        mark = {_JOURNAL: b""} if isinstance(value, Journal) else {}
        return Payload(metadata={"encoding": self.encoding.encode(), **mark}, data=pydantic_core.to_json(value))

    def from_payload(self, payload: Payload, type_hint: type | None = None) -> Json:
        return read_as(type_hint, payload.data)


class JsonPayloads(CompositePayloadConverter):
    def __init__(self) -> None:
        super().__init__(BinaryNullPayloadConverter(), JSONProtoPayloadConverter(), _PlainJson())
