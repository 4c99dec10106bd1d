"""The SDK's walks over a message are skipped only where they would change nothing."""

import random

import pytest
from temporalio.bridge import worker as bridge
from temporalio.bridge.proto.workflow_activation import WorkflowActivation
from temporalio.bridge.proto.workflow_completion import WorkflowActivationCompletion
from temporalio.converter import StorageDriverStoreContext, StorageDriverWorkflowInfo, WorkflowSerializationContext

from stockpot.errors import Unavailable
from stockpot.process.settings import Settings
from stockpot.store.blobs import Blobs, payload_folder
from stockpot.temporal.connection import data_converter
from stockpot.temporal.conversion import skip_needless_walks
from stockpot.temporal.large_handovers import Handovers

KEY = "k" * 32
LARGE = "sauce" + random.Random(0).randbytes(100_000).hex()


@pytest.fixture
def converter(tmp_path):
    def make(key=""):
        storing = StorageDriverStoreContext(target=StorageDriverWorkflowInfo(namespace="default", id="run"))
        plain = data_converter(None, Blobs(Settings(data=tmp_path)), key)
        return plain._with_contexts(WorkflowSerializationContext("default", "run"), storing)

    skip_needless_walks()
    return make


async def send(converter, value):
    completion = WorkflowActivationCompletion()
    result = completion.successful.commands.add().complete_workflow_execution.result
    result.CopyFrom(converter.payload_converter.to_payload(value))
    await bridge.encode_completion(completion, converter, encode_headers=False, storage_concurrency_limit=1)
    return result


async def receive(converter, payload):
    activation = WorkflowActivation()
    result = activation.jobs.add().resolve_activity.result.completed.result
    result.CopyFrom(payload)
    await bridge.decode_activation(activation, converter, decode_headers=False, storage_concurrency_limit=1)
    return converter.payload_converter.from_payload(result)


async def test_a_small_plain_payload_never_meets_the_codec(converter, monkeypatch):
    monkeypatch.setattr(Handovers, "encode", None)
    monkeypatch.setattr(Handovers, "decode", None)

    assert await receive(converter(), await send(converter(), "sauce")) == "sauce"


async def test_a_small_payload_is_still_encrypted(converter):
    payload = await send(converter(KEY), "sauce")

    assert b"sauce" not in payload.data
    assert await receive(converter(KEY), payload) == "sauce"
    with pytest.raises(Unavailable, match="encrypted"):
        await receive(converter(), payload)


@pytest.mark.parametrize("key", ["", KEY])
async def test_a_large_payload_still_goes_to_its_runs_folder_and_its_repeat_is_excerpts(converter, tmp_path, key):
    sender = converter(key)
    payloads = [await send(sender, LARGE), await send(sender, LARGE)]

    assert all(payload.ByteSize() < 1_000 for payload in payloads)
    assert [await receive(converter(key), payload) for payload in payloads] == [LARGE, LARGE]
    assert len([name async for name in Blobs(Settings(data=tmp_path)).keys(payload_folder("run"))]) == 1
