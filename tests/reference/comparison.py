"""What must be the same between the reference and a way of running the engine."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from functools import wraps
from pprint import pformat

from tests.reference.case import MAIN, Effect
from tests.reference.interpreter import TooLarge, interpret, listens
from tests.reference.outside import run_on_the_engine
from tests.reference.real import RealWorld
from tests.reference.ways import Way

SETTLING = ("node-completed", "node-skipped")
ON_THE_WAY = re.compile("!(node_(canceled|failed|retrying)|child_|execution_completed)")


def on_an_example(function):
    """A failure prints the example. One that is too large to compare gives None."""

    @wraps(function)
    def showing(case, way, *more):
        try:
            return function(case, way, *more)
        except TooLarge:
            return None
        except Exception as error:
            error.add_note(pformat([case, way], width=120, sort_dicts=False))
            raise

    return showing


@on_an_example
def compare(case, way):
    """Runs the case plainly and in the way given. Gives how closely each could be compared."""
    meaning = interpret(case)
    plain = run_on_the_engine(case, Way(slice=way.slice))
    other = run_on_the_engine(case, way, steps=plain.steps)
    closeness = check(case, meaning, plain), check(case, meaning, other)
    each_result_fires_once(case, other.diary)
    if closeness == ("exactly", "exactly"):
        same("keys", plain.effects, other.effects)
    elif "rules" not in closeness and not other.is_disturbed:
        same_first_keys(plain, other)
    return closeness


@on_an_example
def compare_for_real(case, way, stack, service):
    meaning = interpret(case)
    events = sum(event.run == MAIN for event in meaning.events)
    original, copies = RealWorld(stack, service, case, way, events=events).play()
    closeness = check(case, meaning, original)
    each_result_fires_once(case, original.diary)
    for copy, before in copies:
        done = {(event.run, event.about) for event in before if event.type in SETTLING}
        done = {(run, path) for run, path in done if "!" not in run}  # two firings can have one name
        if not any(event.type == "node-retrying" for event in before + copy.events):
            again = [event for event in copy.events if (event.run, event.about) in done]
            assert not again, f"These had finished at the checkpoint: {again}"
        # The original goes on, so where exactly the checkpoint has cut it is not known.
        check(
            case, meaning, replace(copy, events=original.events + copy.events, effects=original.effects + copy.effects)
        )
    return closeness


def check(case, meaning, seen):
    assert not seen.left_over, f"Never ended: {seen.left_over}"
    for facts in by_run(seen.diary).values():
        finished_work_is_not_repeated(case, facts)
        attempts_count_on(facts)
    keys_follow_the_table(case, seen.diary, may_be_unheard=seen.is_retimed or seen.is_disturbed)
    if not (meaning.has_tie or seen.is_retimed or seen.is_disturbed):
        exactly(meaning, seen)
        return "exactly"
    if case.is_steady and not (possible := interpret(case, patiently=True)).has_rivals:
        at_any_timing(case, possible, seen)
        return "at any timing"
    return "rules"


def same(what, expected, seen):
    expected, seen = Counter(expected), Counter(seen)
    assert expected == seen, _difference(what, expected - seen, seen - expected)


def _difference(what, missing, extra):
    lines = [
        f"  {sign} {each}" for sign, them in (("missing", missing), ("extra", extra)) for each in sorted(them, key=str)
    ]
    return "\n".join([f"The engine's {what} differ:", *lines])


def exactly(meaning, seen):
    """The same ending, events and effects, at the same times, and the same calls share a key."""
    same("events", meaning.events, seen.events)
    same("effects", _by_key(meaning.effects), _by_key(seen.effects))
    assert seen.ending == meaning.ending, f"The run ended as {seen.ending}, not {meaning.ending}."


def _by_key(effects):
    groups = defaultdict(list)
    for effect in effects:
        groups[effect.key].append(effect._replace(key=None))
    return map(tuple, groups.values())


def at_any_timing(case, possible, seen):
    """Where a failure stops other nodes, timing decides how far they had got. All else is the same."""
    expected = possible.ending
    assert seen.ending in [expected, *(expected._replace(error=each) for each in possible.errors)], (
        f"The run ended as {seen.ending}, not {expected}."
    )
    must, may = _outline(case, possible.certain), _outline(case, possible.events + possible.effects)
    did = _outline(case, seen.events + seen.effects)
    assert must <= did <= may, _difference("effects and results", must - did, did - may)


def _outline(case, facts):
    """The effects and the nodes that finished, in all runs but those that only a stop or a repeat may trigger."""
    return {
        (fact.run, fact.path, fact.attempt, fact.value) if isinstance(fact, Effect) else fact[1:]
        for fact in facts
        if isinstance(fact, Effect) or fact.type in SETTLING
        if not ON_THE_WAY.search(fact.run)
    }


def same_first_keys(plain, other):
    """Timing decides in which attempt at a body a node is first reached, and which event fires a trigger with `max`."""

    def first_keys(seen):
        repeated = {event.about.rpartition(".")[2] for event in plain.events if event.type == "node-retrying"}
        return {
            effect[1:3]: effect.key
            for effect in reversed(seen.effects)
            if "!" not in effect.run and repeated.isdisjoint(re.findall(r"n\d+", effect.run + effect.path)[:-1])
        }

    expected, seen = first_keys(plain), first_keys(other)
    same("keys", *([(call, keys[call]) for call in expected.keys() & seen.keys()] for keys in (expected, seen)))


def by_run(diary):
    runs = defaultdict(list)
    for run, fact in diary:
        runs[run].append(fact)
    return runs


def _repeats(facts):
    """Each fact, with the prefixes of the paths that it lets run afresh: those in a node that its `retry` repeats."""
    retrying = set()
    for fact in facts:
        type = None if isinstance(fact, Effect) else fact.type
        if type == "node-retrying":
            retrying.add(fact.about)
        elif type in ("retried", "restored"):
            retrying.clear()
        is_repeat = type == "node-started" and fact.about in retrying
        yield fact, type, (f"{fact.about}.", f"{fact.about}[") if is_repeat else ()


def finished_work_is_not_repeated(case, facts):
    """That includes a failure which an `error` edge has handled, or which is the result of an item."""
    handled = {edge for node in case.nodes.values() for edge in node.get("after", [])}
    finished, collected = set(), set()
    for fact, type, afresh in _repeats(facts):
        if afresh:
            items = _finished_items(case, fact.about, finished)
            finished = {path for path in finished if not path.startswith(afresh) or path.startswith(items)}
        if type is None or type.startswith("node-"):
            assert fact[2 if type is None else 3] not in finished, f"It had finished: {fact}"
        if type in SETTLING:
            finished.add(fact.about)
        elif type == "node-failed":
            *outer, id = re.findall(r"[a-z]\w+", fact.about)
            if f"{id}.error" in handled:
                finished.add(fact.about)
            elif outer and "on_error" in case.nodes[outer[-1]]["with"]:
                finished.add(fact.about)
                collected.add(fact.about)
        elif type == "restored":  # the item may not have ended yet
            finished -= collected


def _finished_items(case, path, finished):
    node = case.nodes[path.rpartition(".")[2]]
    if node["use"] != "foreach" or not all("default" in each for each in node.get("output", [])[1:]):
        return ()  # an item can still fail in its `output`
    items = (f"{path}[{index}]." for index in range(len(node["with"]["items"])))
    return tuple(item for item in items if all(item + id in finished for id in node["nodes"]))


def attempts_count_on(facts):
    """Only a retry of the run, or a restore, gives a call its retries anew."""
    latest = {}
    for fact in facts:
        if isinstance(fact, Effect):
            assert fact.attempt >= latest.get(fact.key, 0), f"Its attempts begin again: {fact}"
            latest[fact.key] = fact.attempt
        elif fact.type in ("retried", "restored"):
            latest.clear()


def each_result_fires_once(case, diary):
    """A node that completes or is skipped fires its triggers up to their `max`, through any retry and restore."""
    due, fired = Counter(), Counter()
    for facts in by_run(diary).values():
        run = facts[0].run
        fired[re.sub(r":\d+$", "", run)] += 1
        results = [fact for fact in facts if not isinstance(fact, Effect) and fact.type in SETTLING]
        for id, trigger in case.recipe_of(run).get("triggers", {}).items():
            if trigger["on"] in SETTLING:
                heard = sum(listens(trigger, {"event": {"type": each.type, "nodeId": each.about}}) for each in results)
                due[f"{run}/!{id}"] += min(heard, trigger.get("max", heard))
    same("firings", due, {trigger: fired[trigger] for trigger in due})


def keys_follow_the_table(case, diary, *, may_be_unheard):
    """The table is in docs/composing.md."""
    has_tasks = {id for id, node in case.nodes.items() if "pending" in node}
    used = set()
    for facts in by_run(diary).values():
        keys, paused, unsure, failed = {}, set(), set(), set()
        for fact, type, afresh in _repeats(facts):
            for path in [path for path in keys if path.startswith(afresh)] if afresh else ():
                if may_be_unheard and path not in failed:  # an item that the attempt heard nothing of keeps its keys
                    unsure.add(path)
                else:
                    del keys[path]
            if type == "node-failed":
                failed.add(fact.about)
            if type is None:
                assert fact.path not in paused, f"Its task is out there already: {fact}"
                if fact.path in keys and (fact.path not in unsure or fact.key in used):
                    assert fact.key == keys[fact.path], f"A repeat has a new key: {fact}"
                else:
                    assert fact.key not in used, f"New work has an old key: {fact}"
                keys[fact.path] = fact.key
                used.add(fact.key)
                unsure.discard(fact.path)
                failed.discard(fact.path)
            elif type == "retried":
                paused.clear()
                failed.clear()
            elif type == "restored":
                failed.clear()
            elif type == "node-paused":
                paused.add(fact.about)
                keys.pop(fact.about, None)
            elif type in ("node-retrying", "node-failed", "node-canceled", "node-completed"):
                paused.discard(fact.about)
                # Its reply may have announced a task during the 10 s of grace, when it can no longer pause.
                if type == "node-canceled" and fact.about.rpartition(".")[2] in has_tasks:
                    unsure.add(fact.about)
