"""A scripted OAuth provider on loopback. Refresh tokens rotate, and a second use of one revokes the grant."""

import hashlib
import secrets
import threading
from base64 import b64decode, urlsafe_b64encode
from urllib.parse import parse_qsl, unquote_plus, urlencode, urlsplit

from tests.support.service import Reply

CLIENT_ID, CLIENT_SECRET = "pantry", "s3cret+of/the=client"


def query_of(url):
    return dict(parse_qsl(urlsplit(url).query))


def form_of(request):
    return dict(parse_qsl(request.body.decode()))


class Provider:
    def __init__(self, service):
        self.service, self.url = service, service.url
        self.takes, self.secret, self.lifetime, self.rotates = "basic", CLIENT_SECRET, 3600, True
        self.issued, self.valid, self.reuses = [], set(), 0
        self.gate = threading.Event()
        """While it is clear, a request has had its effect and its reply is held back."""
        self.gate.set()
        self._codes, self._refresh_tokens, self._lock = {}, {}, threading.Lock()
        self.answer()
        service.on("/api/me", self._api)

    def answer(self, *replies):
        """With these first, and then as it should."""
        self.service.on("/token", *replies, self._token)

    def definition(self, grant="authorization_code", **more):
        urls = {"baseUrl": f"{self.url}/api", "tokenUrl": f"{self.url}/token", "authorizeUrl": f"{self.url}/authorize"}
        client = {"clientId": CLIENT_ID, "clientSecret": CLIENT_SECRET, "scopes": ["read", "write"]}
        return {"type": "oauth2", "grant": grant, **urls, **client, **more}

    def requests(self, grant=None):
        return [each for each in self.service.to("/token") if grant in (None, form_of(each)["grant_type"])]

    def consent(self, url):
        """Gives the address to which the browser is sent back."""
        asked, code = query_of(url), self._new("code")
        self._codes[code] = asked
        return f"{asked['redirect_uri']}?{urlencode({'code': code, 'state': asked['state']})}"

    def revoke(self):
        self.valid.clear()
        self._refresh_tokens.clear()

    def _new(self, kind):
        self.issued.append(f"{kind}-{secrets.token_urlsafe(24)}")
        return self.issued[-1]

    def _api(self, request):
        token = request.headers.get("authorization", "").removeprefix("Bearer ")
        return {"seen": token} if token in self.valid else Reply({"error": f"{token} is not valid"}, 401)

    def _token(self, request):
        with self._lock:
            reply = self._judge(request, form_of(request))
        self.gate.wait()
        return reply

    def _client(self, request, form):
        if self.takes == "body":
            return form.get("client_id"), form.get("client_secret")
        pair = b64decode(request.headers.get("authorization", "").removeprefix("Basic ")).decode().split(":", 1)
        return tuple(map(unquote_plus, pair) if self.takes == "basic" else pair)

    def _judge(self, request, form):
        echo = {"error_description": f"Got {request.body.decode()} and {request.headers.get('authorization')}"}
        if self._client(request, form) != (CLIENT_ID, self.secret):
            return Reply({"error": "invalid_client", **echo}, 401)
        if not self._spend(form):
            return Reply({"error": "invalid_grant", **echo}, 400)
        self.valid.add(access := self._new("access"))
        reply = {"access_token": access, "token_type": "Bearer", "expires_in": self.lifetime}
        if form["grant_type"] == "authorization_code" or (form["grant_type"] == "refresh_token" and self.rotates):
            reply["refresh_token"] = self._new("refresh")
            self._refresh_tokens[reply["refresh_token"]] = "unused"
        return reply

    def _spend(self, form):
        if form["grant_type"] == "authorization_code":
            asked = self._codes.pop(form["code"], {})
            self.issued.append(form["code_verifier"])
            challenge = urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).decode().rstrip("=")
            return (asked.get("code_challenge"), asked.get("redirect_uri")) == (challenge, form["redirect_uri"])
        if form["grant_type"] == "refresh_token":
            if (state := self._refresh_tokens.get(form["refresh_token"])) == "used":
                self.reuses += 1
                self.revoke()
            elif state and self.rotates:
                self._refresh_tokens[form["refresh_token"]] = "used"
            return state == "unused"
        return True
