"""Each `verify`: how a sender proves itself, names a redelivery, shakes hands and wants to be answered."""

import base64
import hashlib
import hmac
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar
from urllib.parse import urlsplit

import standardwebhooks.webhooks as standard
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from fastapi import Response
from fastapi.responses import JSONResponse, PlainTextResponse

from gateway.urlencoded import pairs_of
from stockpot import api
from stockpot.language.webhooks import Verify, Webhook
from stockpot.values import Json
from stockpot.values.labels import FORM, media_type

WINDOW = 300
"""How many seconds a signed time may be from ours."""

_INERT = {"X-Content-Type-Options": "nosniff", "Content-Security-Policy": "sandbox; default-src 'none'"}


@dataclass(frozen=True)
class Envelope:
    """All of a request but its body, with its credentials."""

    method: str
    url: str
    """As the sender called it."""
    headers: Mapping[str, str]
    query: dict[str, Json]

    def header(self, *names: str) -> str:
        """The first of them that was sent."""
        return next(filter(None, map(self.headers.get, names)), "")


@dataclass(frozen=True)
class Scheme:
    hook: Webhook
    secrets: Mapping[str, str]
    sent: Envelope

    signs_body: ClassVar[bool] = True
    id_headers: ClassVar[tuple[str, ...]] = ("idempotency-key", "webhook-id", "x-delivery-id")

    @classmethod
    def methods(cls, hook: Webhook) -> list[str]:
        return [*hook.methods]

    @property
    def secret(self) -> str:
        return self.secrets.get(self.hook.secret or "", "")

    @property
    def proof_headers(self) -> tuple[str, ...]:
        """Those whose names do not give them away as credentials."""
        return ()

    def holds(self, content: bytes) -> bool:
        return bool(self.secret) and self.proves(content)

    def proves(self, content: bytes) -> bool:
        raise NotImplementedError

    def delivery_id(self, body: Json) -> Json:
        return self.sent.header(*self.id_headers)

    def handshake(self, body: Json) -> Response | None:
        return None

    def answer(self, body: Json, hooked: api.Hooked) -> Response:
        return _as_json(hooked, 202)

    def mac(self, *parts: bytes, algorithm: str = "sha256") -> bytes:
        return hmac.digest(self.secret.encode(), b"".join(parts), algorithm)


class Open(Scheme):
    signs_body = False

    def holds(self, content: bytes) -> bool:
        return True


class Token(Scheme):
    signs_body = False

    def proves(self, content: bytes) -> bool:
        sent = self.sent.header("x-webhook-token", "x-gitlab-token", "authorization").removeprefix("Bearer ")
        return hmac.compare_digest(self.secret.encode(), sent.encode("latin-1"))


class Url(Scheme):
    signs_body = False

    def proves(self, content: bytes) -> bool:
        return _is_token(self.secret, self.sent.query.get("token"))


class Hmac(Scheme):
    @property
    def proof_headers(self) -> tuple[str, ...]:
        return (self.hook.header.lower(),)

    def proves(self, content: bytes) -> bool:
        mac, prefix = self.mac(content, algorithm=self.hook.algorithm), self.hook.prefix
        spellings = (mac.hex(), mac.hex().upper()) if self.hook.encoding == "hex" else (_base64(mac),)
        return any(_same(prefix + each, self.sent.header(*self.proof_headers)) for each in spellings)


class GitHub(Scheme):
    id_headers = ("x-github-delivery",)

    def proves(self, content: bytes) -> bool:
        return _same(f"sha256={self.mac(content).hex()}", self.sent.header("x-hub-signature-256"))


class Standard(Scheme):
    id_headers = ("webhook-id",)

    def proves(self, content: bytes) -> bool:
        try:
            standard.Webhook(self.secret).verify(content, dict(self.sent.headers), json_parse=False)
        except (standard.WebhookVerificationError, standard.EmptyWebhookSecretError, ValueError, RuntimeError):
            return False
        return True


class Stripe(Scheme):
    def proves(self, content: bytes) -> bool:
        parts = [part.strip().partition("=") for part in self.sent.header("stripe-signature").split(",")]
        at = next((value for name, _, value in parts if name == "t"), "")
        if not _is_recent(at):
            return False
        expected = self.mac(f"{at}.".encode(), content).hex()
        return any(_same(expected, value) for name, _, value in parts if name == "v1")

    def delivery_id(self, body: Json) -> Json:
        return _field(body, "id")


class Slack(Scheme):
    def proves(self, content: bytes) -> bool:
        at, signature = self.sent.header("x-slack-request-timestamp"), self.sent.header("x-slack-signature")
        return _is_recent(at) and _same(f"v0={self.mac(f'v0:{at}:'.encode(), content).hex()}", signature)

    def delivery_id(self, body: Json) -> Json:
        return _field(body, "event_id")

    def handshake(self, body: Json) -> Response | None:
        if _field(body, "type") == "url_verification":
            return JSONResponse({"challenge": _field(body, "challenge")}, headers=_INERT)
        return None

    def answer(self, body: Json, hooked: api.Hooked) -> Response:
        """Commands and buttons come as forms. Their user is shown any body, and an error for any status but 200."""
        return Response() if media_type(self.sent.header("content-type")) == FORM else super().answer(body, hooked)


class Shopify(Scheme):
    id_headers = ("x-shopify-webhook-id", "shopify-webhook-id")

    @property
    def proof_headers(self) -> tuple[str, ...]:
        return ("x-shopify-hmac-sha256", "shopify-hmac-sha256")

    def proves(self, content: bytes) -> bool:
        return _same(_base64(self.mac(content)), self.sent.header(*self.proof_headers))

    def delivery_id(self, body: Json) -> Json:
        event = self.sent.header("x-shopify-event-id")  # which every topic that it concerns shares
        return super().delivery_id(body) or (event and [event, self.sent.header("x-shopify-topic")])


class Twilio(Scheme):
    id_headers = ("i-twilio-idempotency-token",)

    def proves(self, content: bytes) -> bool:
        signature, fields = self.sent.header("x-twilio-signature"), ""
        if not signature:
            return False
        if "bodySHA256" in self.sent.query:
            if self.sent.query["bodySHA256"] != hashlib.sha256(content).hexdigest():
                return False
        elif media_type(self.sent.header("content-type")) == FORM:
            fields = "".join(name + value for name, value in sorted(set(pairs_of(content))))
        elif content:  # nothing would vouch for it
            return False
        settings = self.sent.header("x-twilio-webhooks-signature-settings")
        algorithm = "sha256" if "HMAC_SHA256" in settings.upper() else "sha1"
        macs = (self.mac(url.encode(), fields.encode(), algorithm=algorithm) for url in self._urls())
        return any(_same(_base64(mac), signature) for mac in macs)

    def _urls(self) -> tuple[str, str]:
        """Twilio signs some with the port and some without."""
        url = urlsplit(self.sent.url)
        host, port = re.sub(r":\d*$", "", url.netloc), url.port or (443 if url.scheme == "https" else 80)
        return self.sent.url.replace(url.netloc, host, 1), self.sent.url.replace(url.netloc, f"{host}:{port}", 1)

    def answer(self, body: Json, hooked: api.Hooked) -> Response:
        """An incoming message or call must be answered in TwiML, unlike a report on one."""
        fields = self.sent.query if self.sent.method == "GET" else body
        is_call = _field(fields, "CallStatus") and not _field(fields, "CallbackSource")
        if is_call or _field(fields, "SmsStatus") == "received":
            return Response("<Response/>", media_type="text/xml")
        return super().answer(body, hooked)


class Telegram(Scheme):
    signs_body = False

    def proves(self, content: bytes) -> bool:
        return _same(self.secret, self.sent.header("x-telegram-bot-api-secret-token"))

    def delivery_id(self, body: Json) -> Json:
        update = _field(body, "update_id")
        return None if update is None else [self.hook.secret, update]  # each bot counts for itself


class Meta(GitHub):
    @classmethod
    def methods(cls, hook: Webhook) -> list[str]:
        return ["GET", *hook.methods]

    @property
    def _is_handshake(self) -> bool:
        return self.sent.method == "GET" and ("hub.mode" in self.sent.query or "GET" not in self.hook.methods)

    def holds(self, content: bytes) -> bool:
        if not self._is_handshake:
            return super().holds(content)
        token = self.secrets.get(self.hook.verify_token, "") if self.hook.verify_token else self.secret
        query = self.sent.query
        return query.get("hub.mode") == "subscribe" and _is_token(token, query.get("hub.verify_token"))

    def delivery_id(self, body: Json) -> Json:
        """No id in it names the event: a message's statuses all have the message's."""
        return body or None

    def handshake(self, body: Json) -> Response | None:
        if self._is_handshake:
            return PlainTextResponse(str(self.sent.query.get("hub.challenge", "")), headers=_INERT)
        return None

    def answer(self, body: Json, hooked: api.Hooked) -> Response:
        """Meta sends again whatever gets another status."""
        return _as_json(hooked, 200)


class Discord(Scheme):
    def proves(self, content: bytes) -> bool:
        at, signature = self.sent.header("x-signature-timestamp"), self.sent.header("x-signature-ed25519")
        try:
            key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(self.secret))
            key.verify(bytes.fromhex(signature), at.encode() + content)
        except (InvalidSignature, ValueError):
            return False
        return True

    def delivery_id(self, body: Json) -> Json:
        return _field(body, "id")

    def handshake(self, body: Json) -> Response | None:
        return JSONResponse({"type": 1}) if _field(body, "type") == 1 else None


SCHEMES: dict[Verify, type[Scheme]] = {
    "github": GitHub,
    "standard": Standard,
    "stripe": Stripe,
    "slack": Slack,
    "shopify": Shopify,
    "twilio": Twilio,
    "telegram": Telegram,
    "meta": Meta,
    "discord": Discord,
    "hmac": Hmac,
    "token": Token,
    "url": Url,
    "none": Open,
}


def _same(expected: str, sent: str) -> bool:
    return hmac.compare_digest(expected.encode(), sent.encode())


def _is_token(secret: str, sent: Json) -> bool:
    """A `+` that was pasted into a URL as it is arrives as a space."""
    return bool(secret) and isinstance(sent, str) and _same(secret.replace("+", " "), sent.replace("+", " "))


def _is_recent(seconds: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,12}", seconds)) and abs(time.time() - int(seconds)) <= WINDOW


def _base64(mac: bytes) -> str:
    return base64.b64encode(mac).decode()


def _field(body: Json, name: str) -> Json:
    return body.get(name) if isinstance(body, dict) else None


def _as_json(hooked: api.Hooked, status: int) -> Response:
    return Response(hooked.model_dump_json(by_alias=True), status, media_type="application/json")
