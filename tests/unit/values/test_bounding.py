from hypothesis import given
from hypothesis import strategies as st

from stockpot import ComponentError
from stockpot.secrets.scrubbing import Scrubber
from stockpot.values import dumps, limits, size_of
from stockpot.values.bounding import bounded
from stockpot.wire.outcomes import as_failure

TEXTS = st.tuples(st.text(max_size=3), st.integers(0, 20_000)).map(lambda each: each[0] * each[1])
LISTS = st.tuples(TEXTS, st.integers(0, 300)).map(lambda each: [each[0]] * each[1])


@given(st.recursive(TEXTS | LISTS | st.integers(), lambda inner: st.dictionaries(TEXTS, inner), max_leaves=8))
def test_details_fit_their_limit_and_small_ones_stay_as_they_are(value):
    assert size_of(bounded(value)) <= limits.DETAILS_BYTES
    assert bounded(value) == value or size_of(value) > limits.DETAILS_BYTES


def test_large_details_keep_the_fields_that_a_test_reads():
    cut = bounded({"status": 422, "body": {"rows": ["x" * 100] * 10_000, "code": "bad_row"}})

    assert (cut["status"], cut["body"]["code"]) == (422, "bad_row")


def details_of(given):
    return as_failure(ComponentError("No.", details=given), Scrubber(["hunter2-hunter2"])).failure.details


def test_a_secret_is_masked_wherever_the_cut_falls():
    assert "hun" not in dumps(details_of({"hunter2-hunter2": ["x" + "hunter2-hunter2" * 20_000]}))


def test_details_that_are_no_json_do_not_hide_the_error():
    circle = []
    circle.append(circle)

    assert details_of({"at": float("nan"), "kind": int}) == {"at": None, "kind": "<class 'int'>"}
    assert "cannot be written as JSON" in details_of(circle)
