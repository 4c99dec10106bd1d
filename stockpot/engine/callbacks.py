"""The two bodies of a slow service: the reply that says "pending", and the callback that brings the result."""

from stockpot.errors import Invalid, Problem, StockpotError
from stockpot.values import Json, as_text, clip, limits, preview

TASK_ID_CHARS = 500


def is_pending(reply: Json) -> bool:
    return isinstance(reply, dict) and reply.get("pending") is True


def is_task_id(value: Json) -> bool:
    return isinstance(value, str) and 0 < len(value) <= TASK_ID_CHARS and "\0" not in value


def check_callback(body: Json) -> None:
    if not isinstance(body, dict):
        flaws = {"": f'The body is {preview(body)}, but should be an object: {{"task_id": "…", "success": true}}.'}
    else:
        flaws = {}
        if not is_task_id(body.get("task_id")):
            found = preview(body["task_id"]) if "task_id" in body else "missing"
            flaws["task_id"] = f"`task_id` is {found}, but should be the text that the pending reply gave."
        if not isinstance(body.get("success", True), bool):
            flaws["success"] = f"`success` is {preview(body['success'])}, but should be true or false."
        if not body.keys() & {"success", "result", "data", "pending"} and not body.get("error"):
            flaws["success"] = "The body has no outcome. Add `success` with `data` or `error`, or add `result`."
    if flaws:
        raise Invalid([Problem(path, message) for path, message in flaws.items()], code="invalid_callback")


def result_of(body: dict[str, Json]) -> Json:
    """The node's output. Raises if the service reports a failure."""
    only_an_error = "success" not in body and body.get("error") and body.get("result") is body.get("data") is None
    if body.get("success") is False or only_an_error:
        raise failure_in(body, "The service reported a failure and gave no `error`.")
    if "result" in body and not body.keys() & {"success", "data"}:
        return body["result"]
    return {key: value for key, value in body.items() if key != "task_id"}


def failure_in(body: Json, otherwise: str) -> StockpotError:
    error = (isinstance(body, dict) and body.get("error")) or otherwise
    message = error.get("message", error) if isinstance(error, dict) else error
    return StockpotError(clip(as_text(message), limits.MESSAGE_CHARS), code="callback_failed")
