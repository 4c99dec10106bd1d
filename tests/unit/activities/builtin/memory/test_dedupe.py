import pytest

from stockpot import StockpotError
from stockpot.memory.marks import marks_of
from stockpot.testing import simulate

BY_ID = "nodes: {fresh: {use: dedupe, with: {items: '{{ input }}', by: user.id}}}"


def test_it_keeps_the_order_and_the_first_of_each_that_was_not_seen():
    items = [{"user": {"id": id}, "at": at} for at, id in enumerate([3, 1, 2, 3])]

    assert simulate(BY_ID, input=items, seen={"fresh": [1]}).output == [items[0], items[2]]


def test_whole_items_are_compared_as_json():
    items = [1, "1", 1.0, True, None, {"a": 1, "b": [2]}, {"b": [2.0], "a": 1}]

    output = simulate(BY_ID.replace(", by: user.id", ""), input=items).output

    assert repr(output) == repr([1, "1", True, None, {"a": 1, "b": [2]}])


def test_marks_stay_as_they_are_stored():
    assert marks_of([17, "é", {"b": 1.5, "a": None}]) == ["RSNUDxUEzRcQDEg1", "q8OTLJ7FjwQnUHOM", "0B36+h048zGF2Ff6"]


@pytest.mark.parametrize("item", [{"user": {}}, {"user": {"id": None}}, "text"])
def test_an_item_without_its_id_takes_nothing(item):
    result = simulate(
        """
        nodes:
          all: {use: dedupe, with: {items: '{{ input }}', by: user.id, key: users}}
          good: {use: dedupe, after: all.error, with: {items: '{{ input[:1] }}', by: user.id, key: users}}
        """,
        input=[{"user": {"id": 1}}, item],
    )

    assert "with.items.1 has no value at `user.id`" in result.nodes["all"].error.message
    assert result.output == [{"user": {"id": 1}}]


@pytest.mark.parametrize(("ttl", "rounds"), [("null", [[0, 1], [2], [3]]), ("90m", [[0, 1], [2], [0, 3]])])
def test_a_later_round_gets_an_item_again_only_after_its_ttl(ttl, rounds):
    recipe = """
    nodes:
      poll:
        use: loop
        with: {until: index == 2, every: 1h, collect: true}
        nodes:
          fresh: {use: dedupe, with: {items: "{{ [0, index + 1] }}", ttl: TTL}}
    """

    assert simulate(recipe.replace("TTL", ttl)).output == rounds


@pytest.mark.parametrize(("more", "second"), [("", [1]), (", key: a", [])])
def test_two_nodes_share_a_memory_only_by_its_key(more, second):
    nodes = "a: {use: dedupe, with: {items: [1]}}, b: {use: dedupe, after: a, with: {items: [1]" + more + "}}"

    assert simulate(f"nodes: {{{nodes}}}").output == second


@pytest.mark.parametrize("use", ["include", "call"])
def test_a_retry_around_it_gets_the_same_items_and_another_use_of_the_recipe_does_not(tmp_path, use):
    (tmp_path / "poll.yaml").write_text(
        """
        name: poll
        nodes:
          fresh: {use: dedupe, with: {items: [1, 2]}}
          send: {use: http, after: fresh, with: {url: "https://example.com"}}
        output: "{{ nodes.fresh }}"
        """
    )
    (tmp_path / "main.yaml").write_text(
        """
        name: main
        nodes:
          a: {use: USE, retry: 1, with: {recipe: poll}}
          b: {use: USE, after: a, with: {recipe: poll}}
        output: "{{ [nodes.a, nodes.b] }}"
        """.replace("USE", use)
    )
    replies = [{"error": "down"}, {"output": None}]
    mocks = {"poll:send": replies} if use == "call" else {"a.send": replies, "b.send": replies[1]}

    assert simulate(tmp_path / "main.yaml", mocks=mocks).output == [[1, 2], []]


def test_a_case_cannot_have_seen_for_no_node():
    with pytest.raises(StockpotError, match="Did you mean `fresh`"):
        simulate(BY_ID, input=[], seen={"frseh": [1]})
