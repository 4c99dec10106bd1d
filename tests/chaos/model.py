"""What the outside service says as a model, in OpenAI's form. The ledger has the messages in the form of `memory`."""

import json

from tests.chaos.script import MODEL_STEPS
from tests.support import models

_TOOLS_ASKED_FOR = dict(zip(MODEL_STEPS, [("reserve", "reserve"), ("refund", "haggle"), ()], strict=True))
"""There is no tool `haggle`."""


def heard_in(request):
    return [_plain(message) for message in request.json["messages"]]


def asker_of(heard):
    """The order, the run and the step. Each message since the question stands for one part of the conversation."""
    asked_at = max(index for index, message in enumerate(heard) if message["role"] == "user")
    return *heard[asked_at]["content"].split(), f"desk[{len(heard) - asked_at - 1}].model"


def said_at(step, receipt):
    """The receipt is in its text and in each of its calls, and its number decides the usage."""
    number = int(receipt.rpartition("#")[2])
    ids = {f"call_{number}_{index}": name for index, name in enumerate(_TOOLS_ASKED_FOR.get(step, ()))}
    calls = [{"id": id, "name": name, "arguments": {"call": id}} for id, name in ids.items()]
    usage = {"input_tokens": number, "output_tokens": number**2}
    return {"role": "assistant", "content": receipt, "calls": calls}, usage


def streamed(said, usage):
    says = models.Says(said["content"], [models.Call(**call) for call in said["calls"]], usage=tuple(usage.values()))
    return models.streamed(models.events("openai", says))


def _plain(message):
    calls = [
        {"id": call["id"], "name": call["function"]["name"], "arguments": json.loads(call["function"]["arguments"])}
        for call in message.get("tool_calls", ())
    ]
    return {"role": message["role"], "content": message["content"], "calls": calls, "id": message.get("tool_call_id")}
