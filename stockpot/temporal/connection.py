"""The connection to Temporal, and how values travel over it."""

import asyncio
import itertools
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import timedelta

from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest
from temporalio.client import Client, Interceptor
from temporalio.converter import (
    DataConverter,
    DefaultFailureConverter,
    DefaultFailureConverterWithEncodedAttributes,
    ExternalStorage,
)
from temporalio.envconfig import ClientConfig, ClientConnectConfig
from temporalio.runtime import LogForwardingConfig, LoggingConfig, Runtime, TelemetryConfig
from temporalio.service import RPCError

from stockpot.errors import BadValue, Unavailable
from stockpot.process.settings import Settings
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.temporal.conversion import Converter
from stockpot.temporal.large_handovers import Handovers
from stockpot.temporal.large_payloads import BlobDriver, Excerpts
from stockpot.wire.encryption import Encryption
from stockpot.wire.payloads import JsonPayloads
from stockpot.wire.protocol import BLOB_THRESHOLD

log = logging.getLogger(__name__)


def data_converter(store: Store, blobs: Blobs, payload_key: str = "") -> DataConverter:
    return Converter(
        payload_converter_class=JsonPayloads,
        # Also with no key: an encrypted payload then holds its run up, where the converter would fail it.
        payload_codec=Handovers(store, Excerpts(blobs, Encryption(payload_key))),
        failure_converter_class=DefaultFailureConverterWithEncodedAttributes
        if payload_key
        else DefaultFailureConverter,
        external_storage=ExternalStorage([BlobDriver(blobs)], payload_size_threshold=BLOB_THRESHOLD),
    )


async def connect(
    settings: Settings,
    store: Store,
    blobs: Blobs,
    *,
    address: str | None = None,
    lazy: bool = False,
    interceptors: Sequence[Interceptor] = (),
) -> Client:
    converter = data_converter(store, blobs, settings.payload_keys)
    runtime = _runtime_that_logs_here() if settings.log_format == "json" else None
    try:
        config = ClientConnectConfig() if address else ClientConfig.load_client_connect_config()
    except (OSError, RuntimeError, ValueError) as error:
        raise BadValue(f"The TEMPORAL_* variables, or a file that they name, cannot be used: {error}") from None
    config["target_host"] = address or config.get("target_host") or "127.0.0.1:7233"
    try:
        return await Client.connect(
            **config, data_converter=converter, lazy=lazy, interceptors=interceptors, runtime=runtime
        )
    except ValueError as error:
        raise BadValue(f"The TEMPORAL_* variables cannot be used: {error}") from None
    except RuntimeError as error:
        way_out = (
            "Check TEMPORAL_ADDRESS, TEMPORAL_API_KEY and the TEMPORAL_TLS_* variables."
            if config.get("tls")
            else "Set TEMPORAL_ADDRESS, or use `stockpot dev`, which brings its own."
        )
        raise Unavailable(
            f"Temporal does not answer at {config['target_host']}. {way_out} ({str(error)[:200]})"
        ) from None


async def when_it_answers(connecting: Callable[[], Awaitable[Client]], stop: asyncio.Event) -> Client:
    """Wait for the server and its namespace. A process that is told to `stop` meanwhile exits."""
    for tries in itertools.count():
        try:
            temporal = await connecting()
            request = DescribeNamespaceRequest(namespace=temporal.namespace)
            await temporal.workflow_service.describe_namespace(request, timeout=timedelta(seconds=5))
            return temporal
        except (Unavailable, RPCError) as error:
            if tries % 30 == 0:
                log.warning("Waiting for Temporal. %s", error)
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), 1)
            break
    raise SystemExit(0)


def _runtime_that_logs_here() -> Runtime:
    """Left alone, the SDK's core prints its warnings as plain text."""
    forwarding = LogForwardingConfig(logging.getLogger("temporalio.core"))
    return Runtime(telemetry=TelemetryConfig(logging=LoggingConfig(LoggingConfig.default.filter, forwarding)))
