"""The token in a `callback_url`. It is signed with its run's own key, expires, and opens one wait."""

import base64
import hmac
from dataclasses import dataclass

from stockpot.errors import Unauthorized


@dataclass(frozen=True)
class CallbackToken:
    run_id: str
    key: str
    """The idempotency key of the call that may answer "pending"."""
    expires_at: int

    def signed(self, secret: str) -> str:
        claims = f"{_encode(self.run_id.encode())}.{self.key}.{self.expires_at}"
        return f"{claims}.{_encode(hmac.digest(secret.encode(), claims.encode(), 'sha256'))}"

    @classmethod
    def claimed_by(cls, token: str) -> "CallbackToken":
        """What a token says of itself, which is not to be trusted before `verify`."""
        try:
            run_id, key, expires_at, _ = token.split(".")
            return cls(base64.urlsafe_b64decode(run_id + "==").decode(), key, int(expires_at))
        except ValueError:
            raise forged() from None

    def verify(self, token: str, secret: str, now: float) -> None:
        if not hmac.compare_digest(self.signed(secret).encode(), token.encode()):
            raise forged()
        if now > self.expires_at:
            raise Unauthorized("The callback token has expired.", code="token_expired")


def forged() -> Unauthorized:
    return Unauthorized("The callback token is not valid. Use the `callback_url` as it was given.", code="bad_token")


def _encode(content: bytes) -> str:
    return base64.urlsafe_b64encode(content).decode().rstrip("=")
