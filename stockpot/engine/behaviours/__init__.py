"""What each kind of node does."""

from stockpot.engine.behaviours import groups, instant, loops, waits
from stockpot.engine.behaviours.activity import ActivityCall
from stockpot.engine.behaviours.agent import Agent
from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.behaviours.batches import BatchedForeach
from stockpot.engine.behaviours.call import CallRecipe
from stockpot.engine.behaviours.conversation import Converse
from stockpot.engine.behaviours.delay import Delay
from stockpot.language.plan import PlanNode

ACTIVITY = ActivityCall()
APPROVAL = waits.Approval()
CALL = CallRecipe()
CONVERSE = Converse()
FOREACH = BatchedForeach()
WAIT = waits.WaitForEvent()

_CONTROLS: dict[str, Behaviour] = {
    "agent": Agent(),
    "approval": APPROVAL,
    "call": CALL,
    "checkpoint": instant.Checkpoint(),
    "condition": instant.Condition(),
    "delay": Delay(),
    "emit": waits.Emit(),
    "fail": instant.Fail(),
    "foreach": FOREACH,
    "group": groups.Group(),
    "include": groups.Include(),
    "loop": loops.Loop(),
    "race": groups.Once(),
    "respond": instant.Respond(),
    "set": instant.Set(),
    "switch": instant.Switch(),
    "wait": WAIT,
}


def behaviour_of(node: PlanNode) -> Behaviour:
    return ACTIVITY if node.activity else CONVERSE if node.conversation else _CONTROLS[node.use]
