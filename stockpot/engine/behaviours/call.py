from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.children import cancel_child, input_for, launch
from stockpot.engine.messages import ChildChanged
from stockpot.engine.node import Node
from stockpot.engine.state import Child, Failure, Stop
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
        if news.status == "completed":
            node.pass_on(news.output)
        else:
            node.retry_or_fail(child_failure(news))

    def stop(self, node: Node, stop: Stop) -> None:
        cancel_child(node.turn, node.state.child)
        super().stop(node, stop)

    def abort(self, node: Node, failure: Failure) -> None:
        cancel_child(node.turn, node.state.child)
        super().abort(node, failure)


def child_failure(news: ChildChanged) -> Failure:
    if news.status == "canceled" or news.error is None:
        return Failure("child_canceled", f"The child run {news.id} was canceled.")
    where = f" at `{news.error.node}`" if news.error.node else ""
    code = news.error.code if news.error.code == "limit_exceeded" else "child_failed"
    message = f"The child run {news.id} failed{where}: {news.error.message}"
    return Failure(code, message, stack=news.error.stack, details=bounded(news.error.as_data()))
