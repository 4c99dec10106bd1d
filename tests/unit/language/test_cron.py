import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.language.cron import checked_cron, spelled_out

DAYS = ["sun", "MON", "Tue", "WED", "THU", "FRI", "SAT"]
BOUNDS = [(0, 59), (0, 23), (1, 31), (1, 12), (0, 7)]


@st.composite
def terms(draw, low, high):
    """A term of a field, and the numbers that it means, counted off one by one."""
    is_weekday = high == 7
    first = draw(st.integers(low, high))
    last = draw(st.integers(low if is_weekday else first, high))
    step = draw(st.none() | st.integers(1, 70))

    def written(number):
        names = [DAYS[number]] if is_weekday and number < 7 else []
        return draw(st.sampled_from([str(number), f"{number:02}", *names]))

    text, at, last = draw(
        st.sampled_from(
            [
                ("*", low, high),
                (written(first), first, high if step else first),
                (f"{written(first)}-{written(last)}", first, last),
            ]
        )
    )
    at = 0 if is_weekday and at == 7 and last < 7 else at
    numbers = [at]
    while at != last:
        at = 0 if is_weekday and at == 6 and last < 7 else at + 1
        numbers.append(at)
    return text + (f"/{step}" if step else ""), {each % 7 if is_weekday else each for each in numbers[:: step or 1]}


@pytest.mark.parametrize("place", range(5))
@given(st.data())
def test_a_field_is_spelled_out_as_the_numbers_that_it_means(place, data):
    texts, numbers = zip(*data.draw(st.lists(terms(*BOUNDS[place]), min_size=1, max_size=3)), strict=True)
    fields, wanted = ["*"] * 5, ["*"] * 5
    fields[place] = ",".join(texts)
    if fields != wanted:
        wanted[place] = ",".join(map(str, sorted(set().union(*numbers))))

    assert spelled_out(checked_cron(" ".join(fields))).split() == wanted


@pytest.mark.parametrize(
    ("field", "days"),
    [("1-7", "0,1,2,3,4,5,6"), ("0-7", "0,1,2,3,4,5,6"), ("SAT-SUN", "0,6"), ("FRI-TUE/2", "0,2,5"), ("SUN-SUN", "0")],
)
def test_weekdays(field, days):
    assert spelled_out(checked_cron(f"0 9 * * {field}")) == f"0 9 * * {days}"


@pytest.mark.parametrize("cron", ["0 9 * * 8-1", "0 9 * * FRI-MON/0", "0 9 * * FRI-DEC", "0 22-2 * * *", "0 9 30 2 *"])
def test_what_cron_would_not_take_is_refused(cron):
    with pytest.raises(ValueError, match="not a cron expression"):
        checked_cron(cron)
