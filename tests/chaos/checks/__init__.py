"""The guarantees, as checks of a ledger. What is right is worked out here, with none of Stockpot's code.

A check takes the case of one order, and yields a sentence for each thing that is wrong with it. A shared check
takes the whole ledger.
"""

from dataclasses import dataclass

from tests.chaos.checks.answers import approvals, callbacks, commands, events, polls, races
from tests.chaos.checks.calls import keys, outputs, pauses, reruns, timers
from tests.chaos.checks.case import cases_of
from tests.chaos.checks.conversations import conversations, memories, repeats, tools
from tests.chaos.checks.memory import counters, dedupes, throttles
from tests.chaos.checks.offshoots import agents, checkpoints, children, deliveries
from tests.chaos.checks.records import attempts, logs, recoveries
from tests.chaos.checks.sagas import ends, undos

CHECKS = (
    *(outputs, reruns, keys, timers, pauses),
    *(callbacks, polls, commands, events, races, approvals),
    *(undos, ends),
    *(children, agents, checkpoints, deliveries),
    *(conversations, tools, repeats, memories),
    *(logs, attempts, recoveries),
)
SHARED_CHECKS = (counters, dedupes, throttles)
_LONGEST_DETAIL = 600


@dataclass(frozen=True)
class Violation:
    check: str
    subject: str
    detail: str

    def __str__(self):
        return f"{self.check}: {self.subject}: {self.detail[:_LONGEST_DETAIL]}"


def violations(ledger):
    found = [Violation("processes", "the deployment", detail) for detail in _processes(ledger)]
    found += [Violation(check.__name__, "memory", detail) for check in SHARED_CHECKS for detail in check(ledger)]
    for case in cases_of(ledger):
        subject = f"{case.order.name} ({case.root.id})" if case.root else case.order.name
        for check in CHECKS if case.root else (outputs,):
            found += [Violation(check.__name__, subject, detail) for detail in check(case)]
    return found


def _processes(ledger):
    yield from ledger.mishaps
    if ledger.open_workflows:
        yield f"{ledger.open_workflows} workflows are still running"
    if ledger.schedules != 1:
        yield f"Temporal has {ledger.schedules} schedules for the one recipe with a cron start"
    if ledger.blobs_in_s3 == 0:
        yield "the bucket has no blobs"
