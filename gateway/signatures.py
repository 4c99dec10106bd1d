"""Checks that a webhook comes from someone who has its secret."""

import hmac
from collections.abc import Mapping

from standardwebhooks.webhooks import Webhook, WebhookVerificationError

_DELIVERY_HEADERS = {
    "github": ("x-github-delivery",),
    "standard": ("webhook-id",),
    "token": ("idempotency-key", "webhook-id", "x-delivery-id"),
}
_CREDENTIALS = ("authorization", "proxy-authorization", "cookie", "token", "signature", "key", "secret")


def is_genuine(kind: str, secret: str, content: bytes, headers: Mapping[str, str]) -> bool:
    if kind == "github":
        expected = f"sha256={hmac.new(secret.encode(), content, 'sha256').hexdigest()}"
        return hmac.compare_digest(expected.encode(), headers.get("x-hub-signature-256", "").encode())
    if kind == "token":
        sent = headers.get("x-webhook-token") or headers.get("x-gitlab-token") or headers.get("authorization", "")
        return hmac.compare_digest(secret.encode(), sent.removeprefix("Bearer ").encode("latin-1"))
    try:
        Webhook(secret).verify(content, dict(headers), json_parse=False)
    except (WebhookVerificationError, ValueError, RuntimeError):
        return False
    return True


def delivery_id(kind: str, headers: Mapping[str, str]) -> str | None:
    return next(filter(None, map(headers.get, _DELIVERY_HEADERS[kind])), None)


def without_credentials(headers: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in headers.items() if not any(word in name for word in _CREDENTIALS)}
