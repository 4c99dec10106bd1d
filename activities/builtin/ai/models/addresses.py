"""Where a model's requests go, and with which credential. The SDKs have no say in either."""

import re
from dataclasses import dataclass, field
from urllib.parse import quote

from activities.builtin.ai.models.settings import BASE_URLS, TWO_CREDENTIALS, Model
from stockpot import Context
from stockpot.egress.sender import Sends
from stockpot.egress.targets import Target
from stockpot.errors import BadValue

_AZURE_HOST = re.compile(r".+\.(openai|cognitiveservices|services\.ai|api\.cognitive)\.(azure|microsoft)\.(com|us|cn)")
_AZURE_PATH = re.compile(r"/openai/(deployments/|v1$)")
_OPERATION = re.compile(r"/(chat/completions|embeddings)$")
_GOOGLE_VERSION = re.compile(r"/v\d+((alpha|beta)\d*)?(/|$)")
_TOKEN = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]+")


@dataclass(frozen=True)
class Address:
    sender: Sends
    base: Target
    headers: dict[str, object] = field(repr=False)
    is_vendors: bool
    """Whether the provider itself serves it, and not one of the many who follow its API more or less."""

    def of(self, path: str) -> Target:
        """`path` may have a query."""
        (start, _, query), (end, _, more) = self.base.path.partition("?"), path.partition("?")
        both = "&".join(filter(None, [query, more]))
        return self.base._replace(path=start + end + (both and f"?{both}"))


async def address_of(model: Model, ctx: Context) -> Address:
    sender: Sends
    if model.connection is None:
        sender, base = ctx._sender, Target.parse(model.base_url or BASE_URLS[model.provider])
    elif model.api_key:
        raise BadValue(TWO_CREDENTIALS, code="invalid_settings")
    else:
        sender = connected = await ctx._connected(model.connection)
        base = connected.target_of(model.base_url or "")
    path, mark, query = base.path.partition("?")
    path, key = path.rstrip("/"), (model.api_key or "").strip() or None
    is_vendors = base.host == Target.parse(BASE_URLS[model.provider]).host
    headers: dict[str, object]
    if model.provider == "anthropic":
        path, headers = path.removesuffix("/v1"), {"x-api-key": key}
    elif model.provider == "google":
        path, headers = path if _GOOGLE_VERSION.search(path) else f"{path}/v1beta", {"x-goog-api-key": key}
    else:
        path, headers = _OPERATION.sub("", path), {"Authorization": key and f"Bearer {key}"}
        is_azure, is_versioned = bool(_AZURE_HOST.fullmatch(base.host)), "api-version=" in query
        if is_azure and path in ("", "/openai"):
            path = f"/openai/deployments/{quote(model.model, safe='')}" if is_versioned else "/openai/v1"
        # Azure takes a key under this name, and a token of Entra ID only as a bearer's.
        if (is_azure or is_versioned or _AZURE_PATH.search(path)) and not _TOKEN.fullmatch(key or ""):
            headers["api-key"] = key
        path = path or ("/v1" if is_vendors else "")
        is_vendors |= is_azure and path.startswith("/openai")
    return Address(sender, base._replace(path=path + mark + query), headers, is_vendors)
