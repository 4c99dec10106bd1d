from contextlib import suppress
from types import SimpleNamespace

import pytest

from gateway.public.routes import PageRates
from gateway.rates import MOST_BUCKETS, Rates
from stockpot.errors import TooFrequent


def test_a_bucket_fills_again_up_to_its_size():
    now = 0.0
    rates = Rates(2, lambda: now)
    for now, allowed in ((0, 20), (1, 2), (1_000, 20)):  # noqa: B007 - the clock reads it
        for _ in range(allowed):
            rates.admit("a")
        with pytest.raises(TooFrequent):
            rates.admit("a")


def test_the_bucket_that_was_used_longest_ago_makes_room():
    rates = Rates(0.1, lambda: 0)
    for who in range(MOST_BUCKETS + 1):
        rates.admit(str(who))

    with pytest.raises(TooFrequent):
        rates.admit("1")
    rates.admit("0")


def test_a_form_is_limited_for_each_sender_and_for_all_together():
    rates = PageRates(500, lambda: 0)

    def admitted(hosts, form="a"):
        count = 0
        for host in hosts:
            with suppress(TooFrequent):
                rates.admit_post(SimpleNamespace(client=SimpleNamespace(host=host)), form)
                count += 1
        return count

    assert admitted(["10.0.0.1", "::ffff:10.0.0.1"] * 200) == 20
    assert admitted(f"2001:db8::{number}" for number in range(50)) == 20
    assert admitted(f"10.0.1.{number}" for number in range(250)) == 160
    assert admitted(["10.0.0.1"], "another") == 1
