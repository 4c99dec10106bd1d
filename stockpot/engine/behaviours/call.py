from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.children import cancel_child, input_for, launch
from stockpot.engine.messages import ChildChanged
from stockpot.engine.node import Node
from stockpot.engine.state import Body, Child, Failure, Stop
from stockpot.language import controls
from stockpot.values.bounding import bounded


class CallRecipe(Behaviour):
    def start(self, node: Node) -> None:
        settings = node.settings(controls.Call)
        given = settings.input if "input" in settings.model_fields_set else node.data
        input = input_for(node.turn, settings.recipe, given)
        child = Child(node.state.child or node.state.key, settings.recipe, node=node.path, wait=settings.wait)
        child.is_shielded = node.scope.is_shielded
        launch(node.turn, child, input, again=node.state.child is not None)
        node.state.child = child.id
        if not settings.wait:
            node.complete(child.id)

    def child_ended(self, node: Node, news: ChildChanged) -> None:
        body, node.state.body = node.state.body, None
        if body and body.failure:
            node.retry_or_fail(body.failure)
        elif news.status == "completed" and not node.scope.is_cut_off:
            node.pass_on(news.output)
        elif node.scope.stop:
            node.cancel(node.scope.stop.reason)
        else:
            node.retry_or_fail(child_failure(news))

    def stop(self, node: Node, stop: Stop) -> None:
        if not _see_child_out(node):
            super().stop(node, stop)

    def abort(self, node: Node, failure: Failure) -> None:
        if not _see_child_out(node):
            super().abort(node, failure)
            return
        node.state.body = Body(failure=failure)
        node.turn.changed[node.path] = node.scope
        if node.is_fatal(fate := node.fate(failure)):
            node.doom_scope(fate.failure)

    def time_out(self, node: Node) -> None:
        if node.scope.stop:
            node.turn.changed[node.path] = node.scope  # it has no deadline any more
        else:
            super().time_out(node)


def _see_child_out(node: Node) -> bool:
    """Cancel the child, and tell whether the node goes on until that has cleaned up."""
    cancel_child(node.turn, node.state.child)
    child = node.turn.state.children.get(node.state.child or "")
    return child is not None and child.recipe in node.turn.plan.slow_to_cancel


def child_failure(news: ChildChanged) -> Failure:
    if news.status == "canceled" or news.error is None:
        return Failure("child_canceled", f"The child run {news.id} was canceled.")
    where = f" at `{news.error.node}`" if news.error.node else ""
    code = news.error.code if news.error.code == "limit_exceeded" else "child_failed"
    message = f"The child run {news.id} failed{where}: {news.error.message}"
    return Failure(code, message, stack=news.error.stack, details=bounded(news.error.as_data()))
