"""Which nodes of a run owe their undo and which are undone, as far as its diary shows."""

from functools import cache

from tests.reference.case import Effect, is_cleanup


class Ledger:
    def __init__(self, case):
        self.case, self.comes_after = case, cache(self._comes_after)
        self.owing, self.undone, self.unpaid = set(), set(), set()
        """The last are those whose undo has failed."""
        self.may_be_owing = set()
        """A retry runs them again, unless they are in a body that it keeps whole."""
        self.statuses = {}

    def note(self, fact):
        if isinstance(fact, Effect):
            return
        if fact.type in ("retried", "restored"):
            self.may_be_owing |= {path for path in self.owing | self.unpaid if self.counts_on_an_undone(path)}
            self.owing = (self.owing | self.unpaid) - self.may_be_owing
            self.unpaid = set()
            self.statuses = {path: type for path, type in self.statuses.items() if type != "node-retrying"}
        elif fact.type.startswith("node-"):
            self._note_node(fact.type, fact.about)

    def _note_node(self, type, path):
        is_repeat, self.statuses[path] = self.statuses.get(path) == "node-retrying", type
        if path.endswith(".undo"):
            owner = path.removesuffix(".undo")
            self.owing.discard(owner)
            self.may_be_owing.discard(owner)
            (self.unpaid if type == "node-failed" else self.undone).add(owner)
            self.undone -= self.unpaid
        elif type == "node-started":
            self.undone.discard(path)
            self.may_be_owing.discard(path)
            self.unpaid = {each for each in self.unpaid if each != path and not (is_repeat and is_within(each, path))}
        elif type == "node-completed" and "undo" in self.case.node_at(path):
            self.owing.add(path)

    def may_run_again(self, path):
        """After a retry or a restore."""
        return "finally." in path or self.counts_on_an_undone(path)

    def counts_on_an_undone(self, path):
        return any(
            path == each or is_within(path, each) or is_within(each, path) or self.follows(path, each)
            for each in self.undone
        )

    def follows(self, path, other):
        """Whether it is in a descendant of the other, or of a node around that, or in a later round."""
        for step, others in zip(path.split("."), other.split("."), strict=False):
            if step != others:
                (id, _, index), (other_id, _, other_index) = step.partition("["), others.partition("[")
                if id != other_id:
                    return id in self.case.nodes and self.comes_after(id, other_id)
                is_a_round = index and other_index and self.case.nodes[id]["use"] == "loop"
                return is_a_round and int(index[:-1]) > int(other_index[:-1])
        return False

    def _comes_after(self, id, other):
        sources = [edge.partition(".")[0] for edge in self.case.nodes[id].get("after", ())]
        return any(source == other or self.comes_after(source, other) for source in sources)

    def is_relied_on(self, path):
        around = [each for each in self.statuses if path == each or is_within(path, each)]
        may_be_in_a_failed_item = any("on_error" in self.case.node_at(each)["with"] for each in around)
        return all(self.statuses[each] == "node-completed" for each in around) and not may_be_in_a_failed_item


def is_within(path, outer):
    return path.startswith((f"{outer}.", f"{outer}["))


def undos_are_in_order(case, facts, status, inherited):
    """Each runs once, and after those of its descendants. `status` is the run's at the end, if that is known."""
    ledger, is_forced = Ledger(case), any(command.payload.get("force") for command in case.commands)
    ledger.may_be_owing = {path for run, path in inherited if run == facts[0].run}

    def nothing_is_owed():
        assert is_forced or all(map(is_cleanup, ledger.owing)), f"Never undone: {ledger.owing}"

    has_ended = False  # as against being a copy of what had
    for fact in facts if case.cleans_up else ():
        type, path = (None, "") if isinstance(fact, Effect) else (fact.type, fact.about or "")
        has_ended = type == "execution-completed" or (has_ended and type != "restored")
        if type == "retried" and has_ended:
            nothing_is_owed()
        elif type == "node-started" and path.endswith(".undo") and ledger.statuses.get(path) != "node-retrying":
            owner = path.removesuffix(".undo")
            assert owner in ledger.owing | ledger.may_be_owing, f"It owes no undo: {fact}"
            first = [each for each in ledger.owing if ledger.follows(each, owner) and not is_cleanup(each)]
            assert not first, f"{first} should have been undone before: {fact}"
        ledger.note(fact)
    if status == "completed":
        gone = [path for path in ledger.undone if ledger.is_relied_on(path) and not is_cleanup(path)]
        assert not gone, f"The run has completed without these, which are undone: {gone}"
    elif status:
        nothing_is_owed()
