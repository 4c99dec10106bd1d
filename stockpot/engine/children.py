"""Starting and stopping child runs, for `call` nodes and for triggers alike."""

from stockpot.engine.names import evaluate
from stockpot.engine.state import Child
from stockpot.engine.step import Launch
from stockpot.engine.turn import Turn
from stockpot.errors import LimitExceeded, NotFound
from stockpot.language.inputs import accept_input
from stockpot.values import Json, check_limits, limits


def check_depth(depth: int, recipe: str) -> None:
    if depth > limits.CALL_DEPTH:
        raise LimitExceeded(
            f"Running `{recipe}` would nest recipes deeper than the limit of {limits.CALL_DEPTH}. "
            "If a recipe uses itself, give that node an `if` that ends the recursion."
        )


def input_for(turn: Turn, recipe: str, given: Json) -> Json:
    if recipe not in turn.plan.programs:
        raise NotFound(f"The recipe `{recipe}` is not part of this run's plan.", code="recipe_not_found")
    check_limits(given, f"The input of `{recipe}`")
    program = turn.plan.programs[recipe]
    input = accept_input(program, given)
    if program.concurrency:  # so that a key that cannot be worked out fails here, where it can be handled
        evaluate(turn, program.concurrency.key, {"input": input})
    return input


def launch(turn: Turn, child: Child, input: Json, *, again: bool = False) -> None:
    """`again` is for a child that an earlier attempt started, and whose start has fired its triggers."""
    lineage = [*turn.state.identity.lineage, f"{turn.plan.main}:{child.trigger}" if child.trigger else ""]
    check_depth(len(lineage), child.recipe)
    turn.state.children[child.id] = child
    turn.journal.launches.append(Launch(child, input, lineage))
    turn.emit("child-started", child.id, event_fields(child), causes=tuple(child.causes), fires=not again)
    turn.work += 500


def cancel_child(turn: Turn, id: str | None) -> None:
    child = turn.state.children.get(id or "")
    if child and not child.canceling:
        child.canceling = True
        turn.journal.canceled_children.append(child.id)


def event_fields(child: Child) -> dict[str, Json]:
    return {"childRunId": child.id, **({"triggerId": child.trigger} if child.trigger else {"nodeId": child.node})}
