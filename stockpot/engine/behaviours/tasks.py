"""The pending task that a call can leave behind: its wait, the pace of its polls, and its result."""

from stockpot.engine import progress
from stockpot.engine.callbacks import failure_in, is_pending, is_task_id, result_of
from stockpot.engine.messages import Outcome
from stockpot.engine.names import evaluate, for_an_activity
from stockpot.engine.node import Node
from stockpot.engine.progress import News
from stockpot.engine.state import Failure, Until, Wait
from stockpot.errors import StockpotError
from stockpot.language.expressions import Budget
from stockpot.language.pending import hands_out_its_url
from stockpot.language.plan import Activity
from stockpot.language.recipe import Pending
from stockpot.secrets.sealing import masked
from stockpot.values import Json, preview
from stockpot.values.bounding import bounded
from stockpot.values.durations import DAY, format_duration

POLL_BACKOFF = 1.5
POLL_CEILING = 600.0
_SOONEST_POLL = 1.0


def returned(node: Node, outcome: Outcome) -> None:
    """Its call has succeeded."""
    output = outcome.output
    if pending := node.spec.tested_by:
        _test_first_reply(node, pending, output, outcome.retry_after)
    elif not (node.spec.activity and node.spec.activity.pending and is_pending(output)):
        node.complete(output)
    elif not isinstance(output.get("task_id"), str):
        node.log("The reply says `pending` but has no `task_id` as text, so it is taken as plain data.", "warning")
        node.complete(output)
    elif not is_task_id(output["task_id"]):
        node.fail(Failure("bad_task_id", f"The `task_id` {preview(output['task_id'])} is empty or too long."))
    else:
        poll_url = output.get("poll_url")
        _await(node, Wait("task", output["task_id"], poll_url=poll_url if isinstance(poll_url, str) else None))


def _test_first_reply(node: Node, pending: Pending, reply: News, retry_after: float | None) -> None:
    names = node.names(pending.templates) | {"reply": reply}
    needed = [pending.done, pending.failed, pending.poll_url if node.spec.secrets_of_polls else None]
    until, budget = Until(pending.done, pending.failed or False, for_an_activity(needed, names)), Budget()
    verdict = progress.judge(until, reply, "The first reply", budget)
    node.turn.work += budget.work
    if verdict.is_done:
        _conclude(node, until, reply)
        return
    node.log(verdict.message, verdict.level)
    wait = Wait("task", node.state.key, poll_url=_poll_url(node, pending, names), until=until)
    _note_retry_after(node, wait, retry_after)
    _await(node, wait)


def _poll_url(node: Node, pending: Pending, names: dict[str, Json]) -> str | None:
    if not pending.poll or pending.poll_url is None:
        return None
    if node.spec.secrets_of_polls:  # only the poll's activity can work it out
        return pending.poll_url
    try:
        url = evaluate(node.turn, {"url": pending.poll_url}, names, of=Activity(urls=["url"]))["url"]
        if not (url and isinstance(url, str)):
            raise StockpotError(f"It is {preview(masked(url))}, but should be a URL.", code="invalid_url")
    except StockpotError as error:
        message = f"`pending.poll_url` cannot be worked out from the first reply. {error.message}"
        if not hands_out_its_url(node.spec):
            raise StockpotError(message, code=error.code) from None
        node.log(f"{message} Only a callback can end the wait.", "warning")
        return None
    return url


def _await(node: Node, wait: Wait) -> None:
    if node.scope.stop:
        node.state.wait = wait
        node.cancel(node.scope.stop.reason)
    else:
        pause(node, wait)


def pause(node: Node, wait: Wait) -> None:
    node.pause(wait, _pending(node).timeout)
    poll_later(node, wait)


def polled(node: Node, wait: Wait, retry_after: float | None) -> None:
    _note_retry_after(node, wait, retry_after)
    poll_later(node, wait)


def _note_retry_after(node: Node, wait: Wait, seconds: float | None) -> None:
    if seconds is not None or wait.poll_after is not None:
        wait.poll_after = None if seconds is None else node.turn.now + min(seconds, DAY)
        node.turn.changed[node.path] = node.scope


def poll_later(node: Node, wait: Wait) -> None:
    pending = _pending(node)
    if not (pending.poll and wait.poll_url):
        return
    backed_off = pending.poll_interval * POLL_BACKOFF ** min(wait.polls, 100)
    seconds = min(backed_off, max(POLL_CEILING, pending.poll_interval))
    if wait.poll_after is not None:
        follows = node.spec.activity and node.spec.activity.follows_retry_after
        seconds = max(wait.poll_after - node.turn.now, _SOONEST_POLL if follows else seconds)
    node.set_timer("poll", seconds)


def called_back(node: Node, body: dict[str, Json]) -> None:
    wait = node.state.wait
    if wait is None or wait.kind != "task" or wait.task_id != body.get("task_id"):
        return
    node.resume()
    if wait.until and (news := progress.news_in(body)):
        _conclude(node, wait.until, news)
        return
    try:
        output = result_of(body)
    except StockpotError as error:
        _fail(node, error, body)
    else:
        node.complete(output)


def _conclude(node: Node, until: Until, news: News) -> None:
    budget, body = Budget(), news["body"]
    has_failed = progress.holds(until.failed, until, news, budget)
    node.turn.work += budget.work
    if has_failed:
        _fail(node, failure_in(body, f"The service reported a failure: {progress.quoted(body)}"), body)
    else:
        if progress.is_in_doubt(until, news):
            node.log("`pending.failed` reads a field that is missing, so it does not hold. Add a `default`.", "warning")
        node.complete(news if node.spec.component == "http" and node.spec.settings.get("response") == "full" else body)


def _fail(node: Node, error: StockpotError, body: Json) -> None:
    node.retry_or_fail(Failure(error.code, error.message, details=bounded(masked(body))))


def time_out(node: Node, wait: Wait) -> None:
    within = f"within {format_duration(_pending(node).timeout)} (`pending.timeout`)."
    if wait.until:
        message = f"`pending.done` held for no callback or poll {within} The node's log has those that came."
    else:
        message = f"No callback came for the task {preview(wait.task_id)} {within}"
    node.retry_or_fail(Failure("callback_timeout", message))


def _pending(node: Node) -> Pending:
    return (node.spec.activity and node.spec.activity.pending) or Pending()
