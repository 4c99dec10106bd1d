"""What well-known providers need, and the files that Google hands out, as fields of a definition."""

import re

from stockpot.errors import BadValue, suggest
from stockpot.values import Json, preview

_MICROSOFT = "https://login.microsoftonline.com/{}/oauth2/v2.0/{}"
_SERVICES: dict[str, dict[str, Json]] = {
    "google": {"baseUrl": "https://www.googleapis.com", "hosts": ["*.googleapis.com"]},
    "microsoft": {"baseUrl": "https://graph.microsoft.com/v1.0"},
    "github": {"baseUrl": "https://api.github.com", "hosts": ["uploads.github.com"]},
    "slack": {"baseUrl": "https://slack.com/api", "hosts": ["files.slack.com"]},
}
_PROVIDERS: dict[str, dict[str, Json]] = {
    "google": {
        "authorizeUrl": "https://accounts.google.com/o/oauth2/v2/auth",
        "tokenUrl": "https://oauth2.googleapis.com/token",
        "clientAuth": "body",
    },
    "github": {
        "authorizeUrl": "https://github.com/login/oauth/authorize",
        "tokenUrl": "https://github.com/login/oauth/access_token",
        "clientAuth": "body",
    },
    "slack": {
        "authorizeUrl": "https://slack.com/oauth/v2/authorize",
        "tokenUrl": "https://slack.com/api/oauth.v2.access",
        "scopeSeparator": ",",
    },
}


def with_preset(preset: str, given: dict[str, Json], tenant: str | None = None) -> dict[str, Json]:
    """What is given wins. `scopes` is a list by now, and `params` a dict."""
    if preset not in _SERVICES:
        raise BadValue(f"There is no preset {preview(preset)}.{suggest(preset, _SERVICES)}")
    fields = {"type": "oauth2", **_SERVICES[preset], **given}
    if fields["type"] != "oauth2":
        return fields
    needs_consent = fields.setdefault("grant", "authorization_code") == "authorization_code"
    fields = _microsoft(fields, tenant, needs_consent) if preset == "microsoft" else _PROVIDERS[preset] | fields
    if preset == "google":
        if not fields.get("scopes"):
            raise BadValue("Google needs a scope. Add one like `--scope https://www.googleapis.com/auth/drive.file`.")
        if needs_consent:  # or there is no refresh token, or none the second time
            fields["params"] = {"access_type": "offline", "prompt": "consent", **fields.get("params", {})}
    return fields if needs_consent else {key: value for key, value in fields.items() if key != "authorizeUrl"}


def _microsoft(fields: dict[str, Json], tenant: str | None, needs_consent: bool) -> dict[str, Json]:
    if tenant is None and not needs_consent and "tokenUrl" not in fields:
        raise BadValue("Microsoft gives an application its token in one directory. Name that with `--tenant ID`.")
    if tenant is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]*", tenant):
        raise BadValue(f"--tenant is {preview(tenant)}, but should be a directory's id or its domain.")
    urls = {f"{step}Url": _MICROSOFT.format(tenant or "common", step) for step in ("authorize", "token")}
    scopes = fields.get("scopes") or ["https://graph.microsoft.com/.default"]
    return {**urls, "clientAuth": "body", **fields, "scopes": [*scopes, *["offline_access"] * needs_consent]}


def from_google(file: dict[str, Json]) -> dict[str, Json] | None:
    """Of a service account's key or an OAuth client's secret, as they are downloaded. None for any other file."""
    if file.get("type") == "service_account":
        names = {"clientId": "client_email", "privateKey": "private_key"}
        if missing := [name for name in names.values() if not file.get(name)]:
            raise BadValue(f"The service account's key has no `{missing[0]}`. Download a new one, as JSON.")
        fields = {"grant": "jwt_bearer", **{field: file[name] for field, name in names.items()}}
        fields["params"] = {"kid": file["private_key_id"]} if file.get("private_key_id") else {}
    elif isinstance(client := file.get("web", file.get("installed")), dict):
        file, fields = client, {"clientId": client.get("client_id"), "clientSecret": client.get("client_secret")}
    else:
        return None
    urls = {"tokenUrl": file.get("token_uri"), "authorizeUrl": file.get("auth_uri")}
    return {"type": "oauth2", **fields, **{field: url for field, url in urls.items() if url}}
