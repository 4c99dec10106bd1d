"""Fetches an OpenAPI document from the user's own machine. Nothing that is meant for the gateway goes with it."""

import httpx

from stockpot.errors import BadValue, Unavailable
from stockpot.values import limits

_ACCEPT = "application/json, application/yaml, */*;q=0.5"


def fetch_document(url: str) -> tuple[bytes, str]:
    """Also gives where it was found, after any redirects."""
    try:
        asked = httpx.URL(url)
        if not asked.host or not 0 < (asked.port or 80) < 65_536:
            raise httpx.InvalidURL("It needs a host, and a port up to 65535")
    except (httpx.InvalidURL, UnicodeError) as error:
        raise BadValue(f"The document's URL cannot be used: {error}.") from None
    is_local = asked.host in ("127.0.0.1", "localhost", "::1")
    try:
        with httpx.stream(
            "GET", asked, headers={"Accept": _ACCEPT}, follow_redirects=True, timeout=60, trust_env=not is_local
        ) as response:
            return _content(response), _shown(response.url)
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise Unavailable(f"{_shown(asked)} cannot be fetched: {str(error) or type(error).__name__}") from None


def _content(response: httpx.Response) -> bytes:
    place, content = _shown(response.url), bytearray()
    if not response.is_success:
        raise BadValue(f"{place} answered {response.status_code}. Check the URL, or download the file and add that.")
    for chunk in response.iter_bytes():
        content += chunk
        if len(content) > limits.CONNECTOR_BYTES:
            most = limits.CONNECTOR_BYTES // limits.MIB
            raise BadValue(f"{place} is over the limit of {most} MiB for an OpenAPI document.")
    return bytes(content)


def _shown(url: httpx.URL) -> str:
    """Without the parts that may hold a credential."""
    return str(url.copy_with(userinfo=b"", query=None, fragment=None))
