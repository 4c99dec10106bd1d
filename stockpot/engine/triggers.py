"""Firing a recipe's triggers. Each firing starts one child run and leaves the graph alone."""

from stockpot.engine.children import input_for, launch
from stockpot.engine.names import SEED, Extras, evaluate, names_for
from stockpot.engine.state import Child, Failure
from stockpot.engine.turn import Raised, Turn
from stockpot.errors import StockpotError
from stockpot.language import paths
from stockpot.language.plan import Trigger
from stockpot.values import Json, timestamp


def fire_triggers(turn: Turn, event: Raised) -> Failure | None:
    """Gives the failure of a trigger that could not be evaluated."""
    failure = None
    for id, trigger in turn.plan.program.triggers.items():
        if _listens(turn, id, trigger, event):
            try:
                _fire(turn, id, trigger, event)
            except StockpotError as error:
                failure = failure or Failure(error.code, f"triggers.{id}: {error.message}")
    return failure


def _listens(turn: Turn, id: str, trigger: Trigger, event: Raised) -> bool:
    state = turn.state
    if state.canceled or not is_about(trigger, event.name, event.fields):
        return False
    if trigger.max is not None and state.firings.get(id, 0) >= trigger.max:
        return False
    # Neither the events of its own child, nor anything in the runs that descend from it, can fire it again.
    return id not in event.causes and f"{turn.plan.main}:{id}" not in state.identity.lineage


def is_about(trigger: Trigger, name: str, fields: dict[str, Json]) -> bool:
    node = fields.get("nodeId") or ""
    return trigger.on == name and trigger.node in (None, node, paths.without_indexes(node))


def _fire(turn: Turn, id: str, trigger: Trigger, event: Raised) -> None:
    seen = {"runId": turn.state.identity.id, "type": event.name, "time": timestamp(turn.now), **event.fields}

    def render(template: Json) -> Json:
        root = turn.state.scopes[paths.ROOT]
        extras: Extras = {"event": lambda: seen, SEED: lambda: turn.key(id, event.key)}
        return evaluate(turn, template, names_for(turn, template, root, None, extras))

    if render(trigger.when):
        child = Child(turn.key(id, event.key), trigger.run, trigger=id, wait=trigger.wait, causes=[*event.causes, id])
        launch(turn, child, input_for(turn, trigger.run, render(trigger.input)))
        turn.state.firings[id] = turn.state.firings.get(id, 0) + 1
