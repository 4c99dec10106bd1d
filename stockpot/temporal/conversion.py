"""Spares small, plain payloads the SDK's work for codecs and external storage. It rests on the pinned SDK's insides.

Left alone, the SDK walks each activation and each completion three times, and builds new converters at every payload.
"""

from abc import abstractmethod
from functools import cache
from typing import Any, Self, TypeVar

from temporalio.bridge import worker as bridge
from temporalio.bridge.proto.workflow_activation import WorkflowActivation
from temporalio.bridge.proto.workflow_completion import WorkflowActivationCompletion
from temporalio.converter import (
    DataConverter,
    PayloadCodec,
    SerializationContext,
    StorageDriverSelectContext,
    StorageDriverStoreContext,
    WithSerializationContext,
    _extstore,
)

from stockpot.wire.protocol import BLOB_THRESHOLD

T = TypeVar("T")

_SIGNS_OF_A_BLOB = (
    _extstore._REFERENCE_ENCODING,
    _extstore._REFERENCE_MESSAGE_TYPE,
    _extstore._REFERENCE_MARKER_KEY.encode(),
)


class SparingCodec(PayloadCodec):
    """Tells from the bytes of a whole message whether it might change a payload in it. A wrong yes only costs time."""

    @abstractmethod
    def would_encode(self, message: bytes) -> bool: ...

    @abstractmethod
    def would_decode(self, message: bytes) -> bool: ...


def altered(original: T, **attributes: object) -> T:
    """A shallow copy, without the ceremony of `copy` or `replace`."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **attributes)
    return copy


class Converter(DataConverter):
    """Of its parts, only the codec and the external storage care about a context."""

    def with_context(self, context: SerializationContext) -> Self:
        assert isinstance(self.payload_codec, WithSerializationContext)
        return altered(self, payload_codec=self.payload_codec.with_context(context))

    def _with_store_context(self, store_ctx: StorageDriverStoreContext) -> Self:
        selecting = StorageDriverSelectContext(target=store_ctx.target, namespace=store_ctx.namespace)
        storage = altered(self.external_storage, _store_context=store_ctx, _select_context=selecting)
        return altered(self, external_storage=storage)


@cache
def skip_needless_walks() -> None:
    decode, encode = bridge.decode_activation, bridge.encode_completion

    async def decode_activation(
        activation: WorkflowActivation, data_converter: DataConverter, *args: Any, **options: Any
    ) -> _extstore.StorageOperationMetrics:
        if isinstance(codec := data_converter.payload_codec, SparingCodec):
            message = activation.SerializeToString()
            if not (codec.would_decode(message) or any(sign in message for sign in _SIGNS_OF_A_BLOB)):
                return _extstore.StorageOperationMetrics()
        return await decode(activation, data_converter, *args, **options)

    async def encode_completion(
        completion: WorkflowActivationCompletion, data_converter: DataConverter, *args: Any, **options: Any
    ) -> _extstore.StorageOperationMetrics:
        if isinstance(codec := data_converter.payload_codec, SparingCodec):
            message = completion.SerializeToString()
            if len(message) < BLOB_THRESHOLD and not codec.would_encode(message):
                return _extstore.StorageOperationMetrics()
        return await encode(completion, data_converter, *args, **options)

    bridge.decode_activation, bridge.encode_completion = decode_activation, encode_completion
