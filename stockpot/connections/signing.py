"""AWS Signature Version 4."""

import hashlib
import hmac
from datetime import datetime
from functools import reduce
from urllib.parse import quote, unquote_to_bytes

from stockpot.connections.definitions import Aws
from stockpot.egress.messages import Request

_ALGORITHM = "AWS4-HMAC-SHA256"
_SIGNED = (b"host", b"content-type", b"content-md5", b"x-amz")


async def signed(request: Request, aws: Aws, now: datetime) -> Request:
    """Its URL is respelled as it was signed, since services differ in how they read a `+`."""
    path, query = _respelled(request.target.path, aws)
    stamp, digest = f"{now:%Y%m%dT%H%M%SZ}", await _digest_of(request)
    request = request.at(f"{path}?{query}" if query else path).with_header(b"X-Amz-Date", stamp.encode())
    request = request.with_header(b"X-Amz-Content-Sha256", digest.encode())
    if aws.session_token:
        request = request.with_header(b"X-Amz-Security-Token", aws.session_token.encode())
    headers = _signed_headers(request)
    names, lines = ";".join(headers), "".join(f"{name}:{value}\n" for name, value in headers.items())
    canonical = [request.method, path if _is_s3(aws) else quote(_tidied(path)), query, lines, names, digest]
    scope = [stamp[:8], aws.region, aws.service, "aws4_request"]
    text = [_ALGORITHM, stamp, "/".join(scope), hashlib.sha256("\n".join(canonical).encode()).hexdigest()]
    signature = reduce(_mac, [*scope, "\n".join(text)], f"AWS4{aws.secret_access_key}".encode()).hex()
    fields = f"Credential={'/'.join([aws.access_key_id, *scope])}, SignedHeaders={names}, Signature={signature}"
    return request.with_header(b"Authorization", f"{_ALGORITHM} {fields}".encode())


def _is_s3(aws: Aws) -> bool:
    """It alone signs a path as the name of an object: encoded once, and with every slash."""
    return aws.service.partition("-")[0] == "s3"


def _respelled(path_and_query: str, aws: Aws) -> tuple[str, str]:
    path, _, query = path_and_query.partition("?")
    fields = (field.replace("+", " ").partition("=")[::2] for field in query.split("&") if field)
    pairs = sorted([quote(unquote_to_bytes(text), safe="") for text in field] for field in fields)
    return quote(unquote_to_bytes(path)) if _is_s3(aws) else path, "&".join(map("=".join, pairs))


def _tidied(path: str) -> str:
    parts = [part for part in path.split("/") if part]
    return "/" + "/".join(parts) + "/" * (bool(parts) and path.endswith("/"))


def _signed_headers(request: Request) -> dict[str, str]:
    values: dict[str, list[str]] = {}
    for name, value in request.headers:
        if name.lower().startswith(_SIGNED):
            values.setdefault(name.lower().decode(), []).append(b" ".join(value.split()).decode())
    return {name: ",".join(values[name]) for name in sorted(values)}


async def _digest_of(request: Request) -> str:
    if isinstance(request.content, bytes | None):
        return hashlib.sha256(request.content or b"").hexdigest()
    if not request.can_be_repeated:
        return "UNSIGNED-PAYLOAD"
    digest = hashlib.sha256()
    async for chunk in request.content:
        digest.update(chunk)
    return digest.hexdigest()


def _mac(key: bytes, text: str) -> bytes:
    return hmac.digest(key, text.encode(), "sha256")
