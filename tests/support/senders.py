"""Webhooks as their senders sign them, with the vendor's own signer or checker where there is one."""

import base64
import hashlib
import hmac
import time
from datetime import UTC, datetime
from urllib.parse import urlencode

from nacl.signing import SigningKey
from standardwebhooks import Webhook

SECRET = "whsec_" + base64.b64encode(b"a dummy secret for tests").decode()
OTHER_SECRET = "whsec_YW5vdGhlcg=="


def stored(verify, secret=SECRET):
    """What the receiver keeps."""
    return bytes(_discord_key(secret).verify_key).hex() if verify == "discord" else secret


def signed(verify, content, delivery="d1", secret=SECRET, age=0):
    """The headers. The vendors' packages are slow to import, so each waits until it is used."""
    at, mac = int(time.time()) - age, hmac.digest(secret.encode(), content, "sha256")
    match verify:
        case "github" | "meta":
            return {"X-Hub-Signature-256": f"sha256={mac.hex()}", "X-GitHub-Delivery": delivery}
        case "hmac":
            return {"X-Signature": mac.hex(), "X-Delivery-Id": delivery}
        case "token":
            return {"Authorization": f"Bearer {secret}", "Idempotency-Key": delivery}
        case "telegram":
            return {"X-Telegram-Bot-Api-Secret-Token": secret}
        case "standard":
            signature = Webhook(secret).sign(delivery, datetime.fromtimestamp(at, UTC), content)
            return {"webhook-id": delivery, "webhook-timestamp": str(at), "webhook-signature": signature}
        case "stripe":
            from stripe import WebhookSignature

            return {"Stripe-Signature": WebhookSignature.generate_signature_header(content.decode(), secret, at)}
        case "slack":
            from slack_sdk.signature import SignatureVerifier

            signature = SignatureVerifier(secret).generate_signature(timestamp=str(at), body=content)
            return {"X-Slack-Request-Timestamp": str(at), "X-Slack-Signature": signature}
        case "shopify":
            from shopify_app import ShopifyApp

            headers = {"X-Shopify-Hmac-SHA256": base64.b64encode(mac).decode(), "X-Shopify-Webhook-Id": delivery}
            headers["X-Shopify-Shop-Domain"] = "kitchen.myshopify.com"
            request = {"method": "POST", "headers": headers, "body": content.decode(), "url": "https://example.com"}
            assert ShopifyApp("id", secret).verify_webhook_req(request).ok
            return headers
        case "discord":
            from discord_interactions import verify_key

            signature = _discord_key(secret).sign(b"%d%b" % (at, content)).signature.hex()
            assert verify_key(content, signature, str(at), stored(verify, secret))
            return {"X-Signature-Timestamp": str(at), "X-Signature-Ed25519": signature}
        case "twilio" | "url" | "none":
            return {"Idempotency-Key": delivery, "I-Twilio-Idempotency-Token": delivery}


def addressed(verify, url, content, secret=SECRET, **more):
    """The URL and headers of a JSON body."""
    headers = signed(verify, content, secret=secret, **more) | {"Content-Type": "application/json"}
    if verify == "url":
        url += "?" + urlencode({"token": secret})
    if verify == "twilio":
        url += f"?bodySHA256={hashlib.sha256(content).hexdigest()}"
        headers |= by_twilio(url, secret=secret)
    return url, headers


def by_twilio(url, fields=(), algorithm=None, secret=SECRET):
    from starlette.datastructures import MultiDict
    from twilio.request_validator import RequestValidator

    return {"X-Twilio-Signature": RequestValidator(secret).compute_signature(url, MultiDict(fields), algorithm)}


def _discord_key(secret):
    return SigningKey(hashlib.sha256(secret.encode()).digest())
