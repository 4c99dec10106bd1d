"""The signed JWT that the grant `jwt_bearer` trades for a token (RFC 7523)."""

import re
import secrets
import time
from functools import lru_cache
from typing import Any

from stockpot.connections.definitions import OAuth2
from stockpot.errors import BadValue

_PEM = re.compile(r"-----BEGIN ((?:[A-Z]+ )?PRIVATE KEY)-----(.*?)-----END \1-----", re.DOTALL)
_CURVES = {"secp256r1": "ES256", "secp384r1": "ES384", "secp521r1": "ES512"}
_LONGEST_KEY, _FEWEST_BITS = 16 * 1024, 2048
_LIFETIME = 180


def as_pem(text: str) -> str:
    """Also of a key that was copied out of JSON with its `\\n`, or whose lines were joined."""
    found = _PEM.search(re.sub(r"\\+[rn]", "\n", text).replace("\\/", "/")) if len(text) <= _LONGEST_KEY else None
    if found is None:
        raise BadValue("is not a private key in PEM. Give all of it, from `-----BEGIN PRIVATE KEY-----` to its end.")
    if "ENCRYPTED" in found[0]:
        raise BadValue("has a passphrase. `openssl pkey -in FILE` gives the key without one.")
    lines = re.findall(".{1,64}", "".join(found[2].split()))
    pem = "\n".join([f"-----BEGIN {found[1]}-----", *lines, f"-----END {found[1]}-----\n"])
    _signer(pem)
    return pem


@lru_cache(maxsize=64)  # checking an RSA key takes tens of milliseconds
def _signer(pem: str) -> tuple[Any, str]:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric import ec, rsa
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    try:
        key = load_pem_private_key(pem.encode(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise BadValue("cannot be read as a key. Copy it again, whole, from a PKCS #8, RSA or EC PEM file.") from None
    if isinstance(key, rsa.RSAPrivateKey) and key.key_size >= _FEWEST_BITS:
        return key, "RS256"
    if isinstance(key, ec.EllipticCurvePrivateKey) and key.curve.name in _CURVES:
        return key, _CURVES[key.curve.name]
    raise BadValue(f"should be an RSA key of at least {_FEWEST_BITS} bits, or an EC key on P-256, P-384 or P-521.")


def assertion(definition: OAuth2) -> str:
    """`params` are further claims, but for `kid`, which names the key in the header."""
    import jwt

    assert definition.private_key
    key, algorithm = _signer(definition.private_key)
    now, params = int(time.time()), dict(definition.params)
    header = {"kid": params.pop("kid")} if "kid" in params else None
    claims = {"iss": definition.client_id, "aud": definition.token_url, "jti": secrets.token_urlsafe(16)}
    if definition.scopes:
        claims["scope"] = definition.scope
    return jwt.encode({**claims, **params, "iat": now, "exp": now + _LIFETIME}, key, algorithm, header)
