"""Whose fault an error from Codex is."""

from stockpot.agents.events import FailureKind
from stockpot.values import Json

_BY_NAME: dict[str, FailureKind] = {
    "unauthorized": "provider-auth",
    "rateLimitExceeded": "provider-rate-limited",
    "usageLimitExceeded": "provider-rate-limited",
    "flexUnavailable": "provider-unavailable",
    "httpConnectionFailed": "provider-unavailable",
    "internalServerError": "provider-unavailable",
    "policyCapacityUnavailable": "provider-unavailable",
    "responseStreamConnectionFailed": "provider-unavailable",
    "responseStreamDisconnected": "provider-unavailable",
    "responseTooManyFailedAttempts": "provider-unavailable",
    "serverOverloaded": "provider-unavailable",
}
_BY_STATUS: dict[int, FailureKind] = {
    401: "provider-auth",
    403: "provider-auth",
    408: "provider-unavailable",
    429: "provider-rate-limited",
}
# Codex files these under `other`.
_BY_WORDS: dict[str, FailureKind] = {
    "stream disconnected": "provider-unavailable",
    "Missing environment variable": "provider-auth",
}


def failure_kind(error: Json) -> FailureKind:
    info = error.get("codexErrorInfo") or "other"
    name, details = next(iter(info.items())) if isinstance(info, dict) else (info, None)
    status = details.get("httpStatusCode") if isinstance(details, dict) else None
    if status and status >= 400:
        return _BY_STATUS.get(status, "provider-unavailable" if status >= 500 else "task-failed")
    by_words = (kind for words, kind in _BY_WORDS.items() if error["message"].startswith(words))
    return _BY_NAME.get(name) or next(by_words, "task-failed")


def describe(error: Json) -> str:
    return " ".join(filter(None, (error["message"], error.get("additionalDetails"))))
