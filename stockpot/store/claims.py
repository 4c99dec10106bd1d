"""Gives a run to a Temporal execution, with what it needs in order to start it or to carry it on."""

from dataclasses import replace

from sqlalchemy import Connection

from stockpot.engine.behaviours.call import child_failure
from stockpot.engine.revival import Remains
from stockpot.engine.state import Ending, Identity, RunState, Standing
from stockpot.errors import Conflict
from stockpot.events import ENDED
from stockpot.process.settings import Settings
from stockpot.store import children, endings, events, inbox, mail, nodes, recoveries, runs, slots, waits, wakeups
from stockpot.store.sql import AnyRow
from stockpot.wire.protocol import Handover, Mail, OpenRun, Recovery
from stockpot.wire.stamp import STAMP


def claim(
    db: Connection, request: OpenRun, settings: Settings, ready: Recovery | None = None
) -> Handover | Recovery | None:
    """Gives None if there is no such run, and a recovery that is due until the caller says that it is `ready` for it.

    The state of a run that is under way is left to be revived, which would hold the write lock for too long.
    """
    run = runs.find(db, request.run_id)
    if run is None:
        return None
    _check_right(run, request)
    public_url, plan = settings.public_url.rstrip("/"), runs.plan_of(db, run)
    identity = Identity(
        run.id, run.tenant, run.attempt, public_url, run.callback_secret, run.lineage, request.execution
    )
    # Taking a number refuses every journal that an earlier holder of the run may still bring.
    handover = Handover(STAMP, plan, RunState(identity, None), run.step + 1, settings.history_events)
    # A first task that is repeated after a `retry` would bring the last attempt's request to cancel into this one.
    if request.attempt not in (None, run.attempt) or request.execution == run.former_execution:
        return replace(handover, ending=Ending("canceled"))
    if run.status in ENDED:
        return replace(handover, ending=endings.stored_ending(db, run))
    if run.recovery and run.recovery != ready:
        recovery: Recovery = run.recovery
        return recovery
    if run.execution and (run.recovery or request.is_reset):
        recoveries.log(db, run, run.recovery.reason if run.recovery else "reset", request.current)
    cleared = dict.fromkeys(("start_after", "stepped_at", "recovery", "trouble"))
    runs.change(db, run.id, execution=request.execution, stamp=STAMP, step=handover.step, **cleared)
    return _from_the_start(db, run, handover) if run.status == "pending" else _under_way(db, run, handover)


def _check_right(run: AnyRow, request: OpenRun) -> None:
    is_free = (run.execution is None or run.recovery) and run.status not in ENDED and run.recipe == request.recipe
    if not (is_free or run.execution == request.execution or request.attempt or request.is_reset):
        raise Conflict(
            f"There is already a run `{run.id}`. Choose another workflow id, or use `stockpot runs retry`.",
            code="run_exists",
        )


def _from_the_start(db: Connection, run: AnyRow, handover: Handover) -> Handover:
    identity = handover.state.identity
    snapshot = runs.value(db, run.id, "snapshot") if run.attempt > 1 or run.restored_from else None
    state = replace(snapshot, identity=identity) if snapshot else RunState(identity, runs.value(db, run.id, "input"))
    is_admitted, first = slots.ask(db, run, handover.plan.program, state.input), _first_mail(db, run)
    if is_admitted or first.cancels:
        return replace(handover, state=state, mail=first)
    return replace(handover, state=state, is_queued=True)


def _under_way(db: Connection, run: AnyRow, handover: Handover) -> Handover:
    # The first release deletes these rows once Temporal has them, so they are made again from what they report.
    inbox.drop_reports(db, run.id)
    for key in waits.answered(db, run.id):
        inbox.add(db, run.id, inbox.ANSWER, {"key": key}, wakes=False)
    for child in children.awaited(db, run).values():
        if child.status in ENDED:
            inbox.add(db, run.id, inbox.CHILD_NEWS, {"id": child.id}, wakes=False)
    state = replace(handover.state, revived=True)
    return replace(handover, state=state, mail=_first_mail(db, run), start=children.unstarted(db, run))


def _first_mail(db: Connection, run: AnyRow) -> Mail:
    first = mail.first_slice(db, run.id)
    if first.cancels:
        wakeups.ask(db, run.id, insist=True)
    elif run.execution and not first.size:
        wakeups.clear(db, run.id)
    return first


def remains(db: Connection, run_id: str) -> Remains:
    run = runs.get(db, None, run_id)
    awaited, family = children.awaited(db, run), runs.children(db, run_id)
    return Remains(
        runs.value(db, run_id, "input"),
        events.of_type(db, run_id, "execution-started")[-1].time,
        nodes.records(db, run_id),
        runs.value(db, run_id, "standing") or _guessed(db, run, [each for each in family if each.id not in awaited]),
        run.held,
        runs.value(db, run_id, "mailbox") or {},
        # An end is news that the run has yet to read.
        [replace(each.link, status="paused" if each.status == "paused" else "running") for each in family],
        frozenset(awaited),
    )


def _guessed(db: Connection, run: AnyRow, heard_of: list[AnyRow]) -> Standing:
    """The first format records no standing. A trigger's child that has failed the run shows in its own row, though."""
    for child in heard_of:
        is_waited_for = child.link.trigger and child.link.wait and child.parent_attempt == run.attempt
        if is_waited_for and child.status in ("failed", "canceled"):
            return Standing(failure=child_failure(endings.news_of(db, child)))
    return Standing()
