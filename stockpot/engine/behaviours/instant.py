"""Control components that are done as soon as they start."""

from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.node import Node
from stockpot.engine.state import Failure
from stockpot.engine.step import Reply, SaveCheckpoint
from stockpot.engine.verdicts import field_of, holds
from stockpot.language import controls
from stockpot.language.replies import header_lines, why_withheld
from stockpot.values import preview


class Set(Behaviour):
    def start(self, node: Node) -> None:
        node.complete(node.render(node.spec.settings["value"]))


class Fail(Behaviour):
    def start(self, node: Node) -> None:
        settings = controls.Fail(**node.data) if node.scope.is_part else node.settings(controls.Fail)
        node.fail(Failure(settings.code, settings.message))


class Condition(Behaviour):
    def start(self, node: Node) -> None:
        settings = node.settings(controls.Condition)
        if settings.operator is None:
            verdict, question = bool(settings.expr), str(node.spec.settings.get("expr"))
        else:
            found = field_of(node.data, settings.field)
            verdict = holds(settings.operator, found, settings.value)
            operand = f" {preview(settings.value)}" if "value" in settings.model_fields_set else ""
            question = f"{settings.field or 'data'} ({preview(found)}) {settings.operator}{operand}"
        slot = "true" if verdict else "false"
        node.log(f"{question} is {slot}")
        node.pass_on(node.data, slot)


class Switch(Behaviour):
    def start(self, node: Node) -> None:
        cases = node.settings(controls.Switch, later=("cases",)).cases
        slot = next((slot for slot, case in cases.items() if node.render(case)), "default")
        node.log(f"took {slot}")
        node.pass_on(node.data, slot)


class Respond(Behaviour):
    def start(self, node: Node) -> None:
        settings, journal = node.settings(controls.Respond), node.turn.journal
        for name in settings.headers:
            if reason := why_withheld(name):
                node.log(f"The header `{name}` is left out: {reason}.", "warning")
        headers = [line for line in header_lines(settings.headers) if not why_withheld(line[0])]
        journal.reply = journal.reply or Reply(settings.status, headers, settings.body)
        node.pass_on(node.data)


class Checkpoint(Behaviour):
    def start(self, node: Node) -> None:
        checkpoint = SaveCheckpoint(node.state.key, node.settings(controls.Checkpoint).label)
        node.turn.journal.checkpoint = checkpoint
        node.log(f"saved checkpoint {checkpoint.id}")
        node.pass_on(node.data)
