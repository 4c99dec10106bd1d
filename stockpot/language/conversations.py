"""Makes a conversation of an `llm` node that has `tools` or `memory`."""

from typing import Annotated

from pydantic import BaseModel, Field

from stockpot.language import paths
from stockpot.language.catalogue import Catalogue
from stockpot.language.plan import Activity, Conversation, Graph, PlannedTool, PlanNode
from stockpot.values import limits

MAX_ROUNDS = 10
MaxRounds = Annotated[int, Field(ge=1, le=limits.ROUNDS)]

WHAT_IS_ASKED = ("prompt", "system", "messages", "files", "schema")


class Rounds(BaseModel):
    max_rounds: MaxRounds = MAX_ROUNDS


def is_conversation(node: PlanNode, catalogue: Catalogue) -> bool:
    has_parts = node.settings.get("tools") or node.settings.get("memory") is not None
    return bool(node.activity and has_parts and catalogue[node.use].converses)


def compile_conversation(node: PlanNode, tools: dict[str, PlannedTool], callers: list[PlanNode]) -> None:
    """What the node says of its call, such as `retry` and `timeout`, goes to each call of the model."""
    activity = node.activity or Activity()
    activity.pending = None
    activity.stored = [key for key in WHAT_IS_ASKED if key in node.settings and key not in activity.sealed]
    activity.sealed = [key for key in activity.sealed if key != "tools"]
    model = PlanNode(
        id=paths.MODEL,
        name=paths.MODEL,
        use=node.use,
        settings={key: value for key, value in node.settings.items() if key != "tools"},
        retry=node.retry,
        timeout=node.timeout,
        activity=activity,
    )
    refused = PlanNode(id=paths.REFUSED, name=paths.REFUSED, use="fail", handles_error=True)
    parts = {each.id: Graph(nodes={each.id: each}) for each in (model, *callers, refused)}
    node.conversation = Conversation(parts=parts, tools=tools)
    node.activity = node.retry = node.timeout = None
