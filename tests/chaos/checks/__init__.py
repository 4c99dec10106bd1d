"""The guarantees, as checks of a ledger. What is right is worked out here, with none of Stockpot's code.

A check takes the case of one order, and yields a sentence for each thing that is wrong with it.
"""

from dataclasses import dataclass

from tests.chaos.checks.answers import approvals, callbacks, commands, events, polls
from tests.chaos.checks.calls import keys, outputs, pauses, reruns, timers
from tests.chaos.checks.case import cases_of
from tests.chaos.checks.offshoots import agents, checkpoints, children, deliveries
from tests.chaos.checks.records import attempts, logs, recoveries

CHECKS = (
    *(outputs, reruns, keys, timers, pauses),
    *(callbacks, polls, commands, events, approvals),
    *(children, agents, checkpoints, deliveries),
    *(logs, attempts, recoveries),
)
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
