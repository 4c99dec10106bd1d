"""A provider's word on whether to try again, and when."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

from stockpot import ComponentError
from stockpot.egress.statuses import is_passing
from stockpot.values import Json, as_text, clip, dumps, preview

_SPENT = re.compile(r'"(insufficient_quota|billing_hard_limit_reached|billing_not_active|billing_error)"')
_DAILY = re.compile(r'"quotaId":"[^"]*PerDay')
_DELAY = re.compile(r'"retryDelay":"(\d+(?:\.\d+)?)s"')
_TOO_LONG = re.compile(r"(?i)context[_ ](length|size|window)|(prompt|input) is too long|input token count")
_FILTERED = ("content_filter", "content_policy_violation")
_STATUSES = {
    "invalid_request_error": 400,
    "authentication_error": 401,
    "billing_error": 402,
    "permission_error": 403,
    "not_found_error": 404,
    "request_too_large": 413,
    "rate_limit_error": 429,
    "overloaded_error": 529,
}


def is_too_long(error: ComponentError) -> bool:
    """Whether the server has refused a request for holding more than its model can read."""
    details: Json = error.details
    is_refusal = error.code == "http_error" and details["status"] in (400, 413, 422)
    return is_refusal and (details["status"] == 413 or bool(_TOO_LONG.search(dumps(details["body"]))))


def declined(said: Json) -> ComponentError:
    return ComponentError(f"The model declined to answer: {preview(said)}", code="model_refused")


def as_the_provider_means(error: ComponentError) -> ComponentError:
    """`error` is from `web.status_error`."""
    details: Json = error.details
    body, headers = details["body"], details["headers"]
    inner = body.get("error") if isinstance(body, dict) else None
    if isinstance(inner, dict) and inner.get("code") in _FILTERED:
        return declined(inner.get("message"))
    text = dumps(body)
    is_spent = _SPENT.search(text) or _DAILY.search(text)
    error.retry = {"true": True, "false": False}.get(
        headers.get("x-should-retry", "").lower(), error.retry and not is_spent
    )
    error.retry_after = (
        _milliseconds(headers) or error.retry_after or ((delay := _DELAY.search(text)) and float(delay[1]))
    )
    return error


def within_a_reply(request: object, error: Json) -> ComponentError:
    """The status was 200 by then, so the error itself tells which it would have been."""
    known = error if isinstance(error, dict) else {}
    code = known.get("code")
    status = code if isinstance(code, int) and 400 <= code < 600 else _STATUSES.get(as_text(known.get("type")), 500)
    message = f"{request} answered with an error: {clip(as_text(error), 1_000)}"
    details = {"status": status, "headers": {}, "body": {"error": error}}
    return as_the_provider_means(ComponentError(message, code="http_error", retry=is_passing(status), details=details))


def _milliseconds(headers: Mapping[str, str]) -> float | None:
    """In seconds."""
    with suppress(ValueError):
        if 0 < (count := float(headers.get("retry-after-ms", ""))) < math.inf:
            return count / 1_000
    return None
