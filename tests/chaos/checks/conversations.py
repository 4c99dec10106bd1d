"""A model's rounds with its tools, and what `memory` keeps of them."""

import itertools
import json

from tests.chaos.checks.case import STRAGGLE, time_of
from tests.chaos.script import MODEL_STEPS

_UNKNOWN = "unknown_tool"


def conversations(case):
    """Each call of the model is shown the replies that the run took, and what their tools gave. Only those count."""
    if case.order.kind != "desk":
        return
    answer, taken = case.output.get("desk") or {}, _taken(case)
    if [each.step for each in taken] != list(MODEL_STEPS):
        yield f"the answer `{answer.get('text')}` rests on replies to {[each.step for each in taken]}"
        return
    whole = _exchange(case, taken)
    for each in case.rounds:
        if (own := _parted(each.heard)[-1]) != (expected := whole[: len(own)]):
            yield f"{each.step} was shown {_difference(own, expected)}"
    if answer.get("usage") != (total := {key: sum(each.usage[key] for each in taken) for key in taken[0].usage}):
        yield f"the usage is {answer.get('usage')}, and the calls that counted used {total}"


def tools(case):
    """Each call in a reply that the run took is one child run, and those of one reply run side by side."""
    if case.order.kind != "desk":
        return
    asked = [(call["name"], call["id"]) for each in _taken(case) for call in each.said["calls"]]
    made = sorted((run.recipe, run.input["call"]) for run in case.runs if run.parent)
    if made != sorted(call for call in asked if call[0] != "haggle"):
        yield f"the model asked for {asked}, and the children are {made}"
    news = [event["type"] for event in case.root.events if event["type"].startswith("child-")]
    if news[:2] != ["child-started"] * 2:
        yield f"the first round's tools did not run side by side: {news}"


def repeats(case):
    """A model or a tool that has replied is called again only if that call was in flight at a fault."""
    answered = sorted((call for call in case.calls if call.receipt), key=lambda call: (call.run, call.step, call.at))
    for one, other in itertools.pairwise(answered if case.order.kind == "desk" else ()):
        if (one.run, one.step) == (other.run, other.step) and not _may_have_lost(case.ledger, one, other):
            yield f"{one.step} was called again after {other.at - one.at:.3f} s, with no fault to lose its reply"


def _may_have_lost(ledger, call, repeat):
    """A call does not pass through the gateway. A connection that an outage has broken may show that only later."""
    return any(
        outage.began <= repeat.at and call.at <= (outage.ended or call.at) + STRAGGLE
        for outage in ledger.outages
        if not outage.target.startswith("gateway")
    )


def memories(case):
    """Memory has the run's exchange once. Before it come those that the run recalled, the same in every round."""
    if case.order.kind != "desk" or not (taken := _taken(case)):
        return
    stored = [list(map(_gist, each["messages"])) for each in case.ledger.memories.get(case.order.caller, [])]
    whole = _exchange(case, taken)
    places = [index for index, exchange in enumerate(stored) if exchange[0] == whole[0]]
    if len(places) != 1:
        yield f"memory has the exchange {len(places)} times"
        return
    if stored[places[0]] != whole:
        yield f"memory has {_difference(stored[places[0]], whole)}"
    recalled = _parted(taken[0].heard)[:-1]
    if recalled != stored[: places[0]][: len(recalled)]:
        yield f"it recalled {[each[0] for each in recalled]}, which is not how memory began"
    if any(_parted(each.heard)[:-1] != recalled for each in case.rounds if each.step != MODEL_STEPS[0]):
        yield "what it recalled changed between its rounds"
    began_at = time_of(case.root.events[0])
    closed = (call for call in case.ledger.calls if call.step == "close" and call.at < began_at)
    ended = {_question(call.order, call.run) for call in closed} & {exchange[0] for exchange in stored}
    if forgotten := ended - {exchange[0] for exchange in recalled}:
        yield f"it did not recall {sorted(forgotten)}, which had ended before it began"


def _taken(case):
    """The round that gave the answer, after those whose replies it was shown."""
    by_text = {each.said["content"]: each for each in case.rounds}
    if (last := by_text.get((case.output.get("desk") or {}).get("text"))) is None:
        return []
    return [*(by_text[message["content"]] for message in last.heard if message["content"] in by_text), last]


def _exchange(case, taken):
    outputs = {run.input["call"]: run.output for run in case.runs if run.parent}
    gists = [_question(case.order.name, case.root.id)]
    for each in taken:
        gists.append(_gist(each.said))
        gists += [("tool", call["id"], outputs.get(call["id"], _UNKNOWN)) for call in each.said["calls"]]
    return gists


def _question(order, run):
    return "user", f"{order} {run}"


def _parted(messages):
    """The gists of each exchange."""
    exchanges = []
    for message in messages:
        if message["role"] == "user" or not exchanges:
            exchanges.append([])
        exchanges[-1].append(_gist(message))
    return exchanges


def _gist(message):
    role, content = message["role"], message["content"]
    if role != "tool":
        return role, content, *message.get("calls", ())
    if _UNKNOWN in content:
        return role, message["id"], _UNKNOWN
    return role, message["id"], json.loads(content) if content.startswith("{") else content


def _difference(seen, expected):
    return next(f"{one} in place of {other}" for one, other in itertools.zip_longest(seen, expected) if one != other)
