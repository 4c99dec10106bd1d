"""What a token endpoint's reply means. Few providers keep to RFC 6749 in all of it."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import parse_qsl

from stockpot.egress.statuses import is_passing
from stockpot.errors import StockpotError
from stockpot.secrets.scrubbing import Scrubber
from stockpot.secrets.sealing import MASK
from stockpot.values import Json, clip, loads

Fault = Literal["outage", "grant", "client", "request", "endpoint"]
"""`request` is any other error of OAuth's, and `endpoint` an answer that has nothing of OAuth."""

_ERRORS: dict[Fault, str] = {
    "outage": "temporarily_unavailable server_error slow_down ratelimited internal_error fatal_error "
    "service_unavailable request_timeout",
    "grant": "invalid_grant bad_refresh_token bad_verification_code invalid_refresh_token invalid_code invalid_token "
    "token_revoked token_expired expired_token account_inactive interaction_required consent_required login_required",
    "client": "invalid_client unauthorized_client incorrect_client_credentials invalid_client_id bad_client_secret",
}
_FAULTS = {error: fault for fault, errors in _ERRORS.items() for error in errors.split()}
_DEAD = "(?:invalid|expired|revoked|unknown)"
_DEAD_REFRESH_TOKEN = re.compile(rf"refresh.token (?:\w+ ){{0,3}}{_DEAD}|{_DEAD} refresh.token", re.IGNORECASE)
_OPAQUE = re.compile(r"[\w.~+/=%-]{8,}")
_PIECE, _LONGEST_WORD = 8, 23


@dataclass(frozen=True)
class Issued:
    access: str = field(repr=False)
    refresh: str | None = field(repr=False)
    lifetime: float | None


class Refusal(Exception):
    def __init__(self, fault: Fault, message: str, *, code: str = "token_error", pause: float | None = None) -> None:
        super().__init__(message)
        self.fault, self.message, self.code, self.pause = fault, message, code, pause


def read_reply(status: int, text: str, sent: Collection[str], pause: float | None = None) -> Issued:
    """`sent` are the request's secrets, which a provider may well quote."""
    fields = _fields(text)
    # Slack puts a user's token there when no bot's was asked for.
    holder = fields if fields.get("access_token") else fields.get("authed_user")
    if 200 <= status < 300 and isinstance(holder, dict) and (access := _token(holder.get("access_token"))):
        return Issued(access, _token(holder.get("refresh_token")), _seconds(holder.get("expires_in")))
    error, description = _error(fields)
    said = discreet(": ".join(filter(None, (error, description))), sent).rstrip(".")
    fault = _fault(status, error.lower(), description)
    if said:
        raise Refusal(fault, f"The token endpoint answered {status}, {said}.", pause=pause)
    remark = {2: " with no usable `access_token`", 3: ", and a redirect is not followed"}.get(status // 100, "")
    hint = " Check `tokenUrl`." if fault == "endpoint" or remark else ""
    raise Refusal(fault, f"The token endpoint answered {status}{remark}.{hint}", pause=pause)


def _fields(text: str) -> dict[str, Json]:
    """Whatever it is labelled. GitHub answers with a form unless it understands that JSON is wanted."""
    try:
        value = loads(text)
    except StockpotError:
        return dict(parse_qsl(text.strip()))
    return value if isinstance(value, dict) else {}


def _token(value: Json) -> str | None:
    return value.strip() if isinstance(value, str) and re.fullmatch(r"[ -~]+", value.strip()) else None


def _seconds(value: Json) -> float | None:
    """Some say 0 or -1 for a token that does not expire."""
    with suppress(TypeError, ValueError, OverflowError):
        if 0 < (seconds := float(value)) < math.inf:
            return seconds
    return None


def _error(fields: dict[str, Json]) -> tuple[str, str]:
    def first(*keys: str) -> str:
        return next((fields[key][:4_000] for key in keys if isinstance(fields.get(key), str)), "")

    if isinstance(fields.get("error"), dict):
        fields = fields["error"]
    return first("error", "code", "status", "type"), first("error_description", "message")


def _fault(status: int, error: str, description: str) -> Fault:
    if is_passing(status):
        return "outage"
    if error != "invalid_client" and _DEAD_REFRESH_TOKEN.search(description):
        return "grant"
    if error in _FAULTS:
        return _FAULTS[error]
    if status == 401:
        return "client"
    if status in (200, 400, 403, 422) and (error or status == 400):
        return "request"
    return "outage" if 200 <= status < 300 else "endpoint"  # a page that tells of maintenance often comes with a 200


def discreet(text: str, secrets: Collection[str]) -> str:
    """A provider's words on one line, without `secrets`, any piece of one, or whatever else looks like a token."""

    def masked(word: re.Match[str]) -> str:
        pieces = (word[0][start : start + _PIECE] for start in range(len(word[0]) - _PIECE + 1))
        is_token = len(word[0]) > _LONGEST_WORD and re.search(r"\d|[A-Z].*[A-Z].*[a-z]", word[0])
        return MASK if is_token or any(piece in secret for piece in pieces for secret in secrets) else word[0]

    line = "".join(each if each.isprintable() else " " for each in Scrubber(secrets).text(text[:4_000]))
    return clip(" ".join(_OPAQUE.sub(masked, line).split()), 400)
