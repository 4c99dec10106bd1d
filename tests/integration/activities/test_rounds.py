"""The round that answers, and what it leaves in `memory`."""

import itertools
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from activities.builtin.ai.conversation import rounds
from activities.builtin.ai.models.asking import Answer, Model
from activities.context import CallContext
from stockpot.conversations.memory import Memory
from stockpot.conversations.past import Past
from stockpot.engine.step import Call, NodeRecord
from stockpot.secrets.custody import Opening
from stockpot.store import conversations, nodes, runs
from tests.support.recipes import plan_of

MEMORY = Memory("ann")
PLACE = {"run_id": "run", "tenant": "default", "recipe": "desk", "callback_url": "", "timeout": 1}
CALL = Call("desk[0].model", "llm", {}, data=None, attempt=1, id="key-1", key="key", began=1.0, **PLACE)


@pytest.fixture
async def answer(store, monkeypatch):
    """Makes the call, which the records show as running. The model says something else each time."""
    numbers = itertools.count(1)

    async def ask(*_, **__):
        usage = {"input_tokens": 1, "output_tokens": (number := next(numbers))}
        return Answer({"role": "assistant", "content": f"Answer {number}"}, usage, "stop")

    async def answer(call):
        record = NodeRecord(call.path, "model", "llm", "running", call.attempt, call.key, now=call.began)
        await store.write(nodes.save, "run", [record], {})
        context = CallContext(call, SimpleNamespace(store=store), Opening())
        question, past = {"role": "user", "content": "Well?"}, Past({}, [], {}, [], [], is_parsed=False)
        return await rounds.take_round(Model("openai", "m"), [question], None, MEMORY, past, context)

    monkeypatch.setattr(rounds, "ask", ask)
    await store.write(runs.create, "default", plan_of("nodes: {desk: {use: work}}"), {}, id="run")
    return answer


async def remembered(store):
    exchanges = await store.read(conversations.exchanges, CALL, MEMORY, time.time())
    return [each["messages"][-1]["content"] for each in exchanges]


async def test_a_call_and_its_repeat_give_the_answer_that_is_remembered(store, answer):
    """A worker that was taken for lost may still be at it, and the run takes the result of either."""
    one, other = await answer(CALL), await answer(CALL)

    assert one == other
    assert await remembered(store) == [one["text"]]


@pytest.mark.parametrize("change", [{"attempt": 2}, {"began": 2.0}], ids=["of the node", "of the run"])
async def test_a_retry_under_the_same_key_replaces_the_answer(store, answer, change):
    await answer(CALL)

    assert (await answer(replace(CALL, **change)))["text"] == "Answer 2"
    assert await remembered(store) == ["Answer 2"]
