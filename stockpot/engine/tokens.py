"""The tokens in a `callback_url` and in `links`. Each is signed with its run's own key, and opens one wait."""

import base64
import hmac
import re
from dataclasses import dataclass, replace

from stockpot.errors import Unauthorized

REACH = 2_000
"""How far back `defused` looks from a byte that it hides."""

_DOT = rb"(?:\.|%(?:25){0,3}2[Ee])"
_OF_A_LINK = "sp1"  # by which its signature is found
_BEFORE_SIGNATURE = rb"(?:[0-9a-f]{32}" + _DOT + rb"\d{1,12}|" + _OF_A_LINK.encode() + rb")"
_SIGNATURE = re.compile(_DOT + _BEFORE_SIGNATURE + _DOT + rb"((?:[\w-]|%(?:25){0,3}(?:2[Dd]|5[Ff])){1,43})")
# What comes before the token in a URL, in both alphabets of base64 and at each of its three alignments.
_IN_BASE64 = [
    re.compile(re.escape(lead) + rb"([\w+/-]{1,1500})")
    for lead in {
        encode(before[skipped : skipped + len(before) - 2])
        for before in (b"/resume?token=", b"/approvals/")
        for encode in (base64.b64encode, base64.urlsafe_b64encode)
        for skipped in range(3)
    }
]


@dataclass(frozen=True)
class CallbackToken:
    run_id: str
    key: str
    """The idempotency key of the call that may answer "pending"."""
    expires_at: int
    is_tested: bool = False
    """Its node has `pending.done`. The signature tells, because a callback can come before there is a wait to ask."""

    def signed(self, secret: str) -> str:
        claims = f"{_encode(self.run_id.encode())}.{self.key}.{self.expires_at}"
        return _signed(claims, f"{secret} tested" if self.is_tested else secret)

    @classmethod
    def claimed_by(cls, token: str) -> "CallbackToken":
        """What a token says of itself, which is not to be trusted before `verify`."""
        try:
            run_id, key, expires_at, _ = token.split(".")
            return cls(_decode(run_id), key, int(expires_at))
        except ValueError:
            raise forged() from None

    def verify(self, token: str, secret: str, now: float) -> "CallbackToken":
        for claims in (self, replace(self, is_tested=True)):
            if hmac.compare_digest(claims.signed(secret).encode(), token.encode()):
                if now > self.expires_at:
                    raise Unauthorized("The callback token has expired.", code="token_expired")
                return claims
        raise forged()


@dataclass(frozen=True)
class ApprovalLink:
    """It names the node and not its wait, since it is mostly sent before that begins."""

    run_id: str
    path: str

    def signed(self, secret: str) -> str:
        return _signed(f"{_encode(self.run_id.encode())}.{_encode(self.path.encode())}.{_OF_A_LINK}", secret)

    @classmethod
    def claimed_by(cls, token: str) -> "ApprovalLink | None":
        """Not to be trusted before `is_signed_in`."""
        try:
            run_id, path, _, _ = token.split(".")
            return cls(_decode(run_id), _decode(path))
        except ValueError:
            return None

    def is_signed_in(self, token: str, secret: str) -> bool:
        return hmac.compare_digest(self.signed(secret).encode(), token.encode())


def defused(content: bytes) -> bytes:
    """With `*` over the signature of each token, even one that is cut short. The length stays the same."""
    for pattern in (_SIGNATURE, *_IN_BASE64):
        content = pattern.sub(lambda found: found[0].removesuffix(found[1]) + b"*" * len(found[1]), content)
    return content


def forged() -> Unauthorized:
    return Unauthorized("The callback token is not valid. Use the `callback_url` as it was given.", code="bad_token")


def _signed(claims: str, secret: str) -> str:
    return f"{claims}.{_encode(hmac.digest(secret.encode(), claims.encode(), 'sha256'))}"


def _decode(part: str) -> str:
    if "\0" in (text := base64.urlsafe_b64decode(part + "==").decode()):
        raise ValueError("No id or path has one, and PostgreSQL would not look it up.")
    return text


def _encode(content: bytes) -> str:
    return base64.urlsafe_b64encode(content).decode().rstrip("=")
