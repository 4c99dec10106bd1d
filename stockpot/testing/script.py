"""Finds the mock for each call, and checks that a case speaks of nodes that exist."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from itertools import islice

from stockpot.errors import suggest
from stockpot.language import paths
from stockpot.language.plan import Plan, PlanNode
from stockpot.testing.cases import Case, Mock
from stockpot.values import Path

_MOST_PATHS = 5_000
_FOR_ACTIVITIES = ("output", "error", "callback", "real")
_FOR_A_MODEL = ("output", "error", "calls")
_FOR_CONTROLS = {"approval": ("approve",), "call": ("output", "error"), "agent": ("output", "error")}


class Script:
    def __init__(self, case: Case) -> None:
        self._mocks = case.mocks
        self._used: Counter[str] = Counter()

    def next(self, address: str) -> Mock | None:
        """A path without indexes stands for every item."""
        for key in (address, paths.without_indexes(address)):
            if mocks := self._mocks.get(key):
                self._used[key] += 1
                return mocks[min(self._used[key], len(mocks)) - 1]
        return None


def mistakes(case: Case, plan: Plan) -> Iterator[tuple[Path, str]]:
    expect = case.expect
    named: dict[Path, Iterable[str]] = {
        ("mocks",): case.mocks,
        **{("expect", key): getattr(expect, key) for key in ("nodes", "outputs", "calls")},
    }
    for section, addresses in named.items():
        for address in addresses:
            node = find_node(plan, address)
            if isinstance(node, str):
                yield (*section, address), f"`{address}` is not a node: {node}"
            elif section == ("mocks",):
                kinds = _kinds_for(node, address)
                if any(mock.kind not in kinds for mock in case.mocks[address]):
                    takes = (
                        f"its mock takes one of {', '.join(kinds)}" if kinds else "it always runs, and takes no mock"
                    )
                    yield (*section, address), f"`{address}` uses `{node.use}`, so {takes}."
                elif keys := _only_with_done(case.mocks[address], node):
                    yield (
                        (*section, address),
                        f"`{address}` has no `pending.done`, so its mock cannot have `{keys[0]}`.",
                    )
    for key in expect.error.keys() - {"code", "node", "message"}:
        yield ("expect", "error", key), f"An error has `code`, `node` and `message`, not `{key}`."


def _kinds_for(node: PlanNode, address: str) -> tuple[str, ...]:
    if node.conversation or (node.use == "llm" and address.endswith(f".{paths.MODEL}")):
        return _FOR_A_MODEL
    return _FOR_ACTIVITIES if node.activity else _FOR_CONTROLS.get(node.use, ())


def _only_with_done(mocks: list[Mock], node: PlanNode) -> list[str]:
    written = {key for mock in mocks for key in mock.model_fields_set}
    return [] if node.tested_by else sorted(written & {"status", "headers", "then"})


def find_node(plan: Plan, address: str) -> PlanNode | str:
    """The node, or why there is none."""
    recipe, _, path = address.rpartition(":")
    if recipe and recipe not in plan.programs:
        return f"the recipe does not use `{recipe}`.{suggest(recipe, plan.programs)}"
    plan = Plan.model_construct(main=recipe or plan.main, programs=plan.programs)
    if (flaw := plan.flaw_of(path)) is None:
        return plan.trail(path)[-1]
    if whole := _whole_path(plan, path):
        return f"there is no node `{path}`. Did you mean `{address.removesuffix(path)}{whole}`?"
    return flaw


def _whole_path(plan: Plan, path: str) -> str | None:
    """That of a node in another body, whose id is this path's last or, failing a better guess nearby, is like it."""
    id, known = paths.without_indexes(path).rpartition(".")[2], dict[str, str]()
    for each in islice(_paths_in(plan), _MOST_PATHS):
        known.setdefault(each.rpartition(".")[2], each)
    if id in known:
        return known[id]
    trail = plan.trail(path)
    nearby = plan.members_of(trail[-1] if trail else None)
    if get_close_matches(paths.without_indexes(path).split(".")[len(trail)][:100], nearby):
        return None
    return next((known[each] for each in get_close_matches(id[:100], known)), None)


def _paths_in(plan: Plan) -> Iterator[str]:
    """The outer ones first."""
    line: deque[tuple[str, PlanNode | None]] = deque([("", None)])
    while line:
        prefix, owner = line.popleft()
        for id, node in plan.members_of(owner).items():
            yield prefix + id
            line.append((f"{prefix}{id}.", node))
