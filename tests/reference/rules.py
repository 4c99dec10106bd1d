"""What holds of every run's diary, whatever its timing and its mishaps."""

import re
from collections import Counter, defaultdict

from tests.reference.case import Effect, id_of, is_cleanup
from tests.reference.interpreter import listens
from tests.reference.undoing import Ledger

SETTLING = ("node-completed", "node-skipped")


def same(what, expected, seen):
    expected, seen = Counter(expected), Counter(seen)
    assert expected == seen, difference(what, expected - seen, seen - expected)


def difference(what, missing, extra):
    lines = [
        f"  {sign} {each}" for sign, them in (("missing", missing), ("extra", extra)) for each in sorted(them, key=str)
    ]
    return "\n".join([f"The engine's {what} differ:", *lines])


def by_run(diary):
    runs = defaultdict(list)
    for run, fact in diary:
        runs[run].append(fact)
    return runs


def _repeats(case, facts):
    """Each fact, with the prefixes of the paths that it lets run afresh: those in a node that its `retry` repeats."""
    retrying, ledger = set(), Ledger(case)
    for fact in facts:
        type = None if isinstance(fact, Effect) else fact.type
        if type == "node-retrying":
            retrying.add(fact.about)
        elif type in ("retried", "restored"):
            retrying.clear()
        is_repeat = type == "node-started" and fact.about in retrying
        yield fact, type, (f"{fact.about}.", f"{fact.about}[") if is_repeat else (), ledger
        ledger.note(fact)


def finished_work_is_not_repeated(case, facts):
    """That includes a failure which an `error` edge has handled, or which is the result of an item."""
    handled = {edge for node in case.nodes.values() for edge in node.get("after", [])}
    finished, collected = set(), set()
    for fact, type, afresh, ledger in _repeats(case, facts):
        if type in ("retried", "restored"):
            finished = {path for path in finished if not ledger.may_run_again(path)}
        if afresh:
            items = _finished_items(case, fact.about, finished)
            finished = {path for path in finished if not path.startswith(afresh) or path.startswith(items)}
        if type is None or type.startswith("node-"):
            assert fact[2 if type is None else 3] not in finished, f"It had finished: {fact}"
        if type in SETTLING:
            finished.add(fact.about)
        elif type == "node-failed":
            scope, _, id = fact.about.rpartition(".")
            owner = case.node_at(scope.rpartition("[")[0]) if scope.endswith("]") else {"with": {}}
            if f"{id}.error" in handled:
                finished.add(fact.about)
            elif "on_error" in owner["with"] and "catch" not in case.nodes[id]:
                finished.add(fact.about)
                collected.add(fact.about)
        elif type == "restored":  # the item may not have ended yet
            finished -= collected


def _finished_items(case, path, finished):
    node = case.node_at(path)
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
    """A node that completes or is skipped fires its triggers up to their `max`, through any retry and restore.

    Undos and `finally` do so only if the run was not canceled.
    """
    due, allowed, fired = Counter(), Counter(), Counter()
    for facts in by_run(diary).values():
        run = facts[0].run
        fired[re.sub(r":\d+$", "", run)] += 1
        results = [fact for fact in facts if not isinstance(fact, Effect) and fact.type in SETTLING]
        for id, trigger in case.recipe_of(run).get("triggers", {}).items():
            if trigger["on"] in SETTLING:
                events = [{"type": each.type, "nodeId": each.about} for each in results]
                heard = [event["nodeId"] for event in events if listens(trigger, {"event": event})]
                due[f"{run}/!{id}"] += len([path for path in heard if not is_cleanup(path)][: trigger.get("max")])
                allowed[f"{run}/!{id}"] += len(heard[: trigger.get("max")])
    fired = Counter({trigger: fired[trigger] for trigger in allowed})
    assert due <= fired <= allowed, difference("firings", due - fired, fired - allowed)


def keys_follow_the_table(case, diary, *, may_be_unheard):
    """The table is in docs/composing.md."""
    has_tasks = {id for id, node in case.nodes.items() if "pending" in node}
    used = set()
    for facts in by_run(diary).values():
        keys, paused, unsure, failed = {}, set(), set(), set()
        for fact, type, afresh, ledger in _repeats(case, facts):
            if type in ("retried", "restored"):
                keys = {path: key for path, key in keys.items() if path not in ledger.undone}
                paused = {path for path in paused if not ledger.may_run_again(path)}
                unsure |= {path for path in keys if ledger.may_run_again(path) or is_cleanup(path)}
            elif type == "node-completed":
                keys.pop(f"{fact.about}.undo", None)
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
                if type == "node-canceled" and id_of(fact.about) in has_tasks:
                    unsure.add(fact.about)
