"""Accepting users' commands."""

import time

from sqlalchemy import Connection

from stockpot.engine.gathering import is_omitted
from stockpot.engine.messages import CommandArrived
from stockpot.errors import Conflict, Invalid, Problem, suggest
from stockpot.events import ENDED, SETTLED
from stockpot.language.inputs import accept_input, misfits_of_decision
from stockpot.language.plan import Plan
from stockpot.store import attempts, awaited, files, inbox, plans, runs, waits
from stockpot.store.keys import Caller
from stockpot.store.sql import AnyRow, Idempotency, idempotency_columns
from stockpot.values import Json, timestamp


def repeat_of(db: Connection, tenant: str, run_id: str, idempotency: Idempotency | None) -> AnyRow | None:
    runs.get(db, tenant, run_id)
    command = inbox.by_key(db, run_id, idempotency.key) if idempotency else None
    if command and idempotency:
        idempotency.check(command)
    return command


def accept(
    db: Connection, caller: Caller, run_id: str, type: str, payload: Json, idempotency: Idempotency | None
) -> AnyRow:
    if repeat := repeat_of(db, caller.tenant, run_id, idempotency):
        return repeat
    run = runs.get(db, caller.tenant, run_id)
    if run.status in ENDED:
        raise Conflict(f"The run has ended as {run.status}, so it cannot take `{type}`.", code="run_ended")
    if type != "approve":
        return inbox.add(db, run_id, type, payload, **idempotency_columns(idempotency))
    return approve(db, run, payload, caller.name, idempotency)


def approve(db: Connection, run: AnyRow, decision: Json, by: str, idempotency: Idempotency | None = None) -> AnyRow:
    payload = {**decision, "key": _check_approval(db, run, decision), "by": by, "at": timestamp(time.time())}
    command = inbox.add(db, run.id, "approve", payload, **idempotency_columns(idempotency))
    # The first decision wins here, so that two people cannot both be told that theirs counted.
    waits.mark_answered(db, run.id, payload["key"], CommandArrived(command.id, "approve", payload))
    return command


def _check_approval(db: Connection, run: AnyRow, decision: Json) -> str:
    """Gives the key of the wait that the decision is for."""
    asking = {
        row.path: row for row in waits.of_runs(db, [run.id]) if row.wait.kind == "approval" and waits.is_open(row)
    }
    row = asking.get(decision["nodeId"])
    if row is None:
        hint = suggest(decision["nodeId"], asking) or f" No node of this run is.{_asking_below(db, run)}"
        raise Conflict(f"`{decision['nodeId']}` is not waiting for an approval.{hint}", code="not_waiting")
    if row.wait.form is not None and decision["approved"]:
        values, at = decision["values"] or {}, ("payload", "values")
        if problems := misfits_of_decision(row.wait.form, values, at):
            raise Invalid(problems)
        files.take_in(db, run.tenant, row.wait.form.get("properties"), values, at)
    return str(row.key)


def _asking_below(db: Connection, run: AnyRow) -> str:
    below = (row for row in awaited.of(db, run.tenant, run.id).waits if row.run_id != run.id)
    found = next((row for row in below if row.wait.kind == "approval"), None)
    return f" `{found.path}` is, in its child run {found.run_id}." if found else ""


def retry(
    db: Connection, tenant: str, run_id: str, plan: Plan | None, payload: Json, idempotency: Idempotency | None
) -> AnyRow:
    """`plan` is that of the version asked for, if one was."""
    if repeat := repeat_of(db, tenant, run_id, idempotency):
        return repeat
    run = runs.get(db, tenant, run_id)
    if plan:
        runs.change(db, run.id, lineage=_among_stored(run.lineage, runs.plan_of(db, run)))
    plan = _check_retry(db, run, plan, payload["from"])
    attempts.reopen(db, run, plans.save(db, plan), plan.program.version, payload["from"])
    return inbox.add(db, run_id, "retry", payload, wakes=False, state="confirmed", **idempotency_columns(idempotency))


def _among_stored(lineage: list[str], old: Plan) -> list[str]:
    """The trigger of an inline recipe that led to this run must not silence that of a stored one with its name."""
    inline = {name for name, program in old.programs.items() if program.version is None}
    return ["" if each.partition(":")[0] in inline else each for each in lineage]


def preview_retry(
    db: Connection, tenant: str, run_id: str, plan: Plan | None, start: str | None
) -> tuple[list[str], list[str]]:
    """The paths whose results a retry would keep, and the top-level nodes that it would run."""
    run = runs.get(db, tenant, run_id)
    plan = _check_retry(db, run, plan, start)
    kept = [path for path, node in attempts.preview(db, run, plan, start).kept.items() if node.status in SETTLED]
    settled = set(kept)
    return kept, [id for id in plan.program.graph.nodes if id not in settled]


def _check_retry(db: Connection, run: AnyRow, plan: Plan | None, start: str | None) -> Plan:
    if run.kind == "agent":
        raise Conflict("An agent run cannot be retried. Create a new one.", code="not_a_recipe_run")
    if run.status not in ENDED:
        raise Conflict(f"The run is {run.status}. Only one that has ended can be retried.", code="run_not_ended")
    if run.status == "completed" and start is None and not (plan and is_omitted(runs.value(db, run.id, "output"))):
        raise Conflict(
            "The run has completed. To run a part of it again, name a node in `from` (`--from`).", code="run_completed"
        )
    if plan:
        accept_input(plan.program, _still_declared(plan, runs.value(db, run.id, "input")), bounded=False)
    plan = plan or runs.plan_of(db, run)
    if start is not None and (flaw := plan.flaw_of(start)):
        raise Invalid([Problem("payload.from", f"`from` is `{start}`, but {flaw}")])
    return plan


def _still_declared(plan: Plan, input: Json) -> Json:
    """An input that the new version has dropped is no reason to refuse it."""
    declared = plan.program.inputs
    if declared is None or not isinstance(input, dict):
        return input
    return {name: value for name, value in input.items() if name in declared}
