import weakref

from stockpot.engine.step import Journal
from stockpot.wire.payloads import JsonPayloads


def test_a_journal_reaches_its_local_activity_without_a_copy_and_is_not_kept():
    journals = [Journal("run", 1, time) for time in (0, 1)]
    payloads = JsonPayloads().to_payloads(journals)

    assert list(map(id, JsonPayloads().from_payloads(payloads, [Journal, Journal]))) == list(map(id, journals))
    first = weakref.ref(journals.pop(0))
    assert first() is None
