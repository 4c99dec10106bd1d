"""Warns of controls that are legal, and will not do what they seem to say."""

from collections.abc import Iterator

from stockpot.errors import BadValue
from stockpot.language.controls import Wait
from stockpot.language.plan import Graph, Plan, PlanNode, Program
from stockpot.language.replies import why_withheld
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted
from stockpot.values.durations import format_duration, parse_duration

_USUAL_TIMEOUT = Wait.model_fields["timeout"].default


def check_controls(report: Report, program: Program) -> None:
    plan = Plan.model_construct(main=program.name, programs={program.name: program})
    for path, node in program.graph.places():
        if node.body and node.body.is_race:
            for at, message in _waits_that_cannot_lose(node.body, path):
                report.warn(at, message)
        elif node.body and node.settings.get("batch") and plan.cleans_up_in(node.body):
            message = f"{dotted(path)} is not batched, as its body has an `undo` or a `finally`. Remove `batch`."
            report.warn((*path, "with", "batch"), message)
        elif node.use == "respond" and not node.activity:
            for at, message in _replies_that_go_nowhere(node, path, program):
                report.warn(at, message)


def _replies_that_go_nowhere(node: PlanNode, path: Path, program: Program) -> Iterator[tuple[Path, str]]:
    """A recipe with no `start` may be included in one that replies."""
    if program.starts and not any(start.webhook and start.webhook.reply for start in program.starts):
        yield (*path, "use"), f"{dotted(path)} has nobody to answer. Add `reply: true` to the `webhook` in `start`."
    for name in headers if isinstance(headers := node.settings.get("headers"), dict) else ():
        if reason := why_withheld(name):
            yield (*path, "with", "headers", name), f"{dotted(path)} will leave out the header `{name}`: {reason}."


def _waits_that_cannot_lose(race: Graph, path: Path) -> Iterator[tuple[Path, str]]:
    firsts = [node for node in race.nodes.values() if not node.after]
    delays = [(_seconds(node.settings.get("for")), node.id) for node in firsts if node.use == "delay" and not node.next]
    seconds, delay = min(delays, default=(0, ""))
    for wait in (node for node in firsts if node.use == "wait" and not _goes_on_after_failing(node)):
        if 0 < (timeout := _seconds(wait.settings.get("timeout", _USUAL_TIMEOUT))) <= seconds:
            at = (*path, "nodes", wait.id)
            yield (
                (*at, "with"),
                f"{dotted(at)} times out after {format_duration(timeout)}, which fails the race before `{delay}` can "
                f"win it at {format_duration(seconds)}. Give it a longer `timeout`.",
            )


def _goes_on_after_failing(node: PlanNode) -> bool:
    return bool(node.handles_error or node.catch or node.retry)


def _seconds(written: Json) -> float:
    """0 if that is not known before the run."""
    try:
        return parse_duration(written)
    except BadValue:
        return 0
