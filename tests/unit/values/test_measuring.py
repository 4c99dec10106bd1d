import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stockpot.errors import LimitExceeded
from stockpot.values import measuring, size_of
from stockpot.values.measuring import Scale

PAGE = [{"text": "é" * 20_000}]
VALUES = st.recursive(
    st.none() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.lists(VALUES, max_size=3), VALUES), max_size=5))
def test_what_a_scale_remembers_alters_no_answer(pages):
    scale, rows = Scale(), PAGE
    for page, cursor in pages:
        rows = rows + page
        for value in ({"rows": rows, "next": cursor}, rows, "\n".join(map(str, rows))):
            assert (scale.size(value), scale.weigh(value, "It")) == (size_of(value), Scale().weigh(value, "It"))


@pytest.mark.parametrize("wrap", [lambda rows: rows, lambda rows: {"next": len(rows), "rows": rows}])
def test_of_a_list_that_grows_only_the_new_rows_are_measured(monkeypatch, wrap):
    sizes = []
    monkeypatch.setattr(measuring, "size_of", lambda value: sizes.append(size_of(value)) or sizes[-1])
    scale, rows = Scale(), []
    for _ in range(100):
        rows = rows + PAGE
        scale.check(wrap(rows), "It")

    assert sum(sizes) < 1.1 * size_of(rows)


def test_a_list_that_grows_meets_the_limits():
    scale, rows = Scale(), ["x" * 2**23]
    scale.check(rows, "It")

    with pytest.raises(LimitExceeded, match="16 MiB"):
        scale.check(rows + rows, "It")
