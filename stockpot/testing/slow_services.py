"""Plays the services of nodes with `pending.done`: their first replies, callbacks and answers to polls."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from stockpot.egress.statuses import is_accepted, is_passing
from stockpot.engine.messages import CallFinished, Outcome
from stockpot.engine.progress import News, as_callback, news_of
from stockpot.engine.simulator import SimulatedRun
from stockpot.engine.state import Failure
from stockpot.engine.step import Call, OpenedWait
from stockpot.testing.cases import Mock
from stockpot.values import Json

Later = Callable[[float, Callable[[], None]], None]
Seal = Callable[[Call, dict[str, Json]], dict[str, Json]]


class SlowServices:
    def __init__(self, later: Later, seal: Seal) -> None:
        self._later, self._seal = later, seal
        self._polls: dict[str, list[News]] = {}
        self._early: dict[str, list[News]] = defaultdict(list)
        self._waiting: set[str] = set()

    def first_reply(self, run: SimulatedRun, call: Call, mock: Mock, outcome: Outcome) -> Outcome:
        """The outcome with its output as news. It also sets going what the mock says will follow."""
        callbacks = [(each.after, each.news(each.callback)) for each in mock.then if not each.is_poll]
        callbacks += [] if mock.callback is None else [(mock.after, mock.news(mock.callback))]
        for seconds, news in callbacks:
            self._later(seconds, partial(self._call_back, run, call, self._sealed(call, news)))
        self._polls[call.key] = [self._sealed(call, each.news(each.poll)) for each in mock.then if each.is_poll]
        if outcome.failure:
            return outcome
        if mock.kind == "callback":
            return replace(outcome, output=news_of(None, status=202))
        news = self._sealed(call, mock.news(None)) | {"body": outcome.output}
        if call.component == "http" and call.settings.get("response") == "full" and isinstance(outcome.output, dict):
            news |= {"body": None} | outcome.output
        if call.component == "http" and not is_accepted(news["status"], call.settings.get("ok", "2xx")):
            failure = Failure("http_error", f"The mock answered {news['status']}.", details=news)
            return Outcome(failure=failure, retry=is_passing(news["status"]), retry_after=_retry_after(news))
        return replace(outcome, output=news, retry_after=_retry_after(news))

    def note_wait(self, run: SimulatedRun, opened: OpenedWait) -> None:
        self._waiting.add(opened.key)
        for news in self._early.pop(opened.key, ()):
            run.hear(opened.path, news)

    def answer_poll(self, run: SimulatedRun, call: Call) -> None:
        """With the mock's polls in turn, and with the last from then on."""
        outcome = Outcome()
        if answers := self._polls.get(call.key):
            news = answers.pop(0) if answers[1:] else answers[0]
            run.hear(call.path, news, "A poll")
            outcome = Outcome(retry_after=_retry_after(news))
        run.feed(CallFinished(call.path, call.id, outcome))

    def _call_back(self, run: SimulatedRun, call: Call, news: News) -> None:
        if call.key not in self._waiting:
            self._early[call.key].append(news)
        elif call.path in run.records and run.records[call.path].key == call.key:
            run.hear(call.path, news)

    def _sealed(self, call: Call, news: News) -> News:
        sealed: News = self._seal(call, as_callback(call.key, news))["news"]
        return sealed


def _retry_after(news: News) -> float | None:
    text = str(news["headers"].get("retry-after", ""))
    return float(text) if text.isdecimal() else None
