from stockpot.agents.spec import AGENT, AgentSpec
from stockpot.engine.behaviours.call import CallRecipe
from stockpot.engine.children import launch
from stockpot.engine.node import Node
from stockpot.engine.state import Child
from stockpot.language import controls


class Agent(CallRecipe):
    """A child agent run of one final turn."""

    def start(self, node: Node) -> None:
        settings, turn = node.settings(controls.Agent), node.turn
        spec = AgentSpec(
            tenant_id=turn.state.identity.tenant,
            project_id=settings.project or turn.plan.main,
            provider_id=settings.provider,
            backend_profile=settings.backend,
            workspace_ref=settings.workspace,
            execution_policy=settings.policy,
            trace_sink=None,
            prompt=settings.prompt,
        )
        node.state.child = node.state.key
        child = Child(node.state.key, AGENT, node=node.path, is_shielded=node.scope.is_shielded)
        launch(turn, child, spec.model_dump())
