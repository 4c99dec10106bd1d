from stockpot.engine.node import Node
from stockpot.engine.state import Failure, Stop, TimerPurpose
from stockpot.values.durations import format_duration


class Behaviour:
    """What one kind of node does. A `StockpotError` raised from any of these fails the node without retries."""

    def start(self, node: Node) -> None:
        """An attempt has begun."""
        raise NotImplementedError

    def wake(self, node: Node, purpose: TimerPurpose) -> None:
        """A timer that this behaviour set has fired."""
        raise NotImplementedError

    def take_up(self, node: Node) -> None:
        """The run was revived while this attempt was running. Its timers are set already."""

    def stop(self, node: Node, stop: Stop) -> None:
        """The scope is stopping while an attempt is under way."""
        node.cancel(stop.reason)

    def abort(self, node: Node, failure: Failure) -> None:
        """The attempt has to be given up."""
        node.retry_or_fail(failure)

    def time_out(self, node: Node) -> None:
        limit = format_duration(node.spec.timeout or 0)
        self.abort(node, Failure("timeout", f"`{node.path}` did not finish within its `timeout` of {limit}."))
