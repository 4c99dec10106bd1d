import pytest

from gateway.rates import Rates
from stockpot.errors import TooFrequent


def test_a_bucket_fills_again_up_to_its_size():
    now = 0.0
    rates = Rates(2, lambda: now)
    for now, allowed in ((0, 20), (1, 2), (1_000, 20)):  # noqa: B007 - the clock reads it
        for _ in range(allowed):
            rates.admit("a")
        with pytest.raises(TooFrequent):
            rates.admit("a")
