"""What must be the same between the reference and a way of running the engine."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import wraps
from pprint import pformat

from tests.reference.case import MAIN, Effect, is_cleanup
from tests.reference.interpreter import TooLarge, interpret
from tests.reference.outside import run_on_the_engine
from tests.reference.real import RealWorld
from tests.reference.rules import (
    SETTLING,
    attempts_count_on,
    by_run,
    difference,
    each_result_fires_once,
    finished_work_is_not_repeated,
    keys_follow_the_table,
    same,
)
from tests.reference.undoing import undos_are_in_order
from tests.reference.ways import Way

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
        if not any(event.type == "node-retrying" or is_cleanup(event.about or "") for event in before + copy.events):
            again = [event for event in copy.events if (event.run, event.about) in done]
            assert not again, f"These had finished at the checkpoint: {again}"
        # The original goes on, so where exactly the checkpoint has cut it is not known.
        both = replace(copy, events=original.events + copy.events, effects=original.effects + copy.effects)
        check(
            case, meaning, both, {(each.run, each.about) for each in original.events if each.type == "node-completed"}
        )
    return closeness


def check(case, meaning, seen, inherited=()):
    """`inherited` are the nodes that a restored copy may have kept, of which its own diary says nothing."""
    assert not seen.left_over, f"Never ended: {seen.left_over}"
    for facts in by_run(seen.diary).values():
        finished_work_is_not_repeated(case, facts)
        attempts_count_on(facts)
        undos_are_in_order(case, facts, seen.ending.status if facts[0].run == MAIN else None, inherited)
    keys_follow_the_table(case, seen.diary, may_be_unheard=seen.is_retimed or seen.is_disturbed)
    if not (meaning.has_tie or seen.is_retimed or seen.is_disturbed):
        exactly(meaning, seen)
        return "exactly"
    if case.is_steady and not (possible := interpret(case, patiently=True)).has_rivals:
        at_any_timing(case, possible, seen)
        return "at any timing"
    return "rules"


def exactly(meaning, seen):
    """The same ending, events and effects, at the same times, and the same calls share a key."""
    same("events", meaning.events, seen.events)
    same("effects", _by_key(meaning.effects), _by_key(seen.effects))
    same("errors of cleanup", meaning.cleanup_errors, seen.cleanup_errors)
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
    assert must <= did <= may, difference("effects and results", must - did, did - may)


def _outline(case, facts):
    """The effects and the nodes that finished, but for what only a stop or a repeat may bring about."""
    return {
        (fact.run, fact.path, fact.attempt, fact.value) if isinstance(fact, Effect) else fact[1:]
        for fact in facts
        if isinstance(fact, Effect) or fact.type in SETTLING
        if not (ON_THE_WAY.search(fact.run) or (case.cleans_up and "!" in fact.run))
        if not is_cleanup(f"{fact.run}/{fact.path if isinstance(fact, Effect) else fact.about}")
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
