import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.conversations.memory import Memory, exchanges_in, recalled, with_exchange
from stockpot.errors import BadValue
from stockpot.values import dumps

_TEXTS = st.builds(str.__mul__, st.sampled_from(["a", "é", '"', "😀"]), st.sampled_from([0, 1, 40, 300, 3_000]))


def exchange(id, question="Q", rounds=(), answer="A", at=0):
    messages = [{"role": "user", "content": question}]
    for number, results in enumerate(rounds):
        calls = [{"id": f"{id}-{number}-{at}", "name": "t", "arguments": {}} for at in range(len(results))]
        messages.append({"role": "assistant", "content": "", "calls": calls})
        messages += [
            {"role": "tool", "id": call["id"], "name": "t", "content": result}
            for call, result in zip(calls, results, strict=True)
        ]
    return {"id": str(id), "at": at, "messages": [*messages, {"role": "assistant", "content": answer}]}


@given(
    st.lists(st.tuples(_TEXTS, st.lists(st.lists(_TEXTS, min_size=1, max_size=3), max_size=3), _TEXTS), min_size=1),
    st.sampled_from([1_024, 3_000, 20_000]),
)
def test_it_keeps_to_its_size_and_never_parts_a_call_from_its_result(said, size):
    kept = []
    for id, each in enumerate(said):
        kept = with_exchange(kept, exchange(id, *each), size)

        messages = [message for each in recalled(kept, "another", 0) for message in each]
        assert len(dumps(kept).encode()) <= size
        assert [int(each["id"]) for each in kept] == list(range(id + 1 - len(kept), id + 1))
        assert (messages[0]["role"], messages[-1]["role"]) == ("user", "assistant")
        asked = [call["id"] for message in messages for call in message.get("calls", ())]
        assert asked == [message["id"] for message in messages if message["role"] == "tool"]


def test_what_fits_is_kept_whole():
    both = [exchange(1, rounds=[["x"]]), exchange(2)]

    assert with_exchange(both[:1], both[1], len(dumps(both))) == both
    assert with_exchange(both[:1], both[1], len(dumps(both)) - 1) == both[1:]


def test_a_large_result_goes_before_the_question_and_the_answer_do():
    [kept] = with_exchange([], exchange(1, rounds=[["x" * 5_000], ["small"]]), 1_024)

    assert [each["content"] for each in kept["messages"]] == ["Q", "", "small", "A"]


def test_a_repeat_replaces_its_own_exchange_and_does_not_recall_it():
    kept = with_exchange([exchange(1), exchange(2, answer="first")], exchange(2, answer="second"), 5_000)

    assert [each["messages"][-1]["content"] for each in kept] == ["A", "second"]
    assert recalled(kept, "2", 0) == [exchange(1)["messages"]]


def test_what_another_run_adds_meanwhile_is_not_recalled():
    assert recalled([exchange(1, at=5), exchange(2, "later", at=6)], "3", 5) == [exchange(1)["messages"]]


@pytest.mark.parametrize(
    ("key", "words"), [("", "empty"), ("a\nb", "control"), ("x" * 300, "hash"), ("a***", "secret")]
)
def test_a_key_that_cannot_be_used_is_refused(key, words):
    with pytest.raises(BadValue, match=rf"with\.memory.*{words}"):
        Memory(key)


def test_a_value_that_is_no_conversation_is_left_alone():
    with pytest.raises(BadValue, match="`conversation:ann` holds no conversation"):
        exchanges_in([1, 2], Memory("ann"))
