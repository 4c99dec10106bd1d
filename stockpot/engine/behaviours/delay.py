from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.node import Node
from stockpot.engine.state import TimerPurpose
from stockpot.language import controls
from stockpot.values import timestamp
from stockpot.values.durations import LONGEST


class Delay(Behaviour):
    def start(self, node: Node) -> None:
        settings = node.settings(controls.Delay)
        if settings.warning:
            node.log(settings.warning, "warning")
        if settings.message:
            node.log(settings.message)
        if settings.until:
            due = settings.until.timestamp()
        else:
            due = node.began + (settings.clamped_seconds if settings.duration is None else settings.duration)
        seconds = min(due - node.turn.now, LONGEST)
        if seconds <= 0:
            node.pass_on(node.data)
            return
        node.set_timer("delay", seconds, settings.message)
        node.annotate_start({"dueAt": timestamp(node.turn.now + seconds)})

    def wake(self, node: Node, purpose: TimerPurpose) -> None:
        node.pass_on(node.data)
