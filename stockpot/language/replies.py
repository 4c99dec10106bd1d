"""What a `respond` node may put into the head of its reply."""

import re

from stockpot.errors import BadValue
from stockpot.values import Json, as_text, is_file, preview

HEADER_BYTES = 16 * 1024

_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_OF_THE_CONNECTION = "the gateway sets it"
_OF_THE_ORIGIN = "it would bear on the console and on other recipes, which share the gateway's address"
_WITHHELD = {
    **dict.fromkeys(("connection", "content-length", "date", "keep-alive", "server"), _OF_THE_CONNECTION),
    **dict.fromkeys(("trailer", "transfer-encoding", "upgrade"), _OF_THE_CONNECTION),
    **dict.fromkeys(("alt-svc", "clear-site-data", "nel", "report-to", "service-worker-allowed"), _OF_THE_ORIGIN),
    **dict.fromkeys(("content-security-policy", "set-cookie", "strict-transport-security"), _OF_THE_ORIGIN),
    "x-content-type-options": _OF_THE_ORIGIN,
}


def why_withheld(name: str) -> str | None:
    name = name.lower()
    # These have a proxy in front of the gateway serve a file or a route of its own.
    is_for_a_proxy = name.startswith("x-accel-") or name.endswith("sendfile")
    return "it is an order to a proxy" if is_for_a_proxy else _WITHHELD.get(name)


def header_lines(headers: dict[str, Json]) -> list[tuple[str, str]]:
    """A list repeats its name, and null leaves it out."""
    lines = []
    for name, given in headers.items():
        if not _NAME.fullmatch(name):
            raise BadValue(f"{preview(name)} is not a header's name. Use letters, digits and `-`.")
        for value in given if isinstance(given, list) else [given]:
            if is_file(value):
                raise BadValue(f"The header `{name}` is a file. Use a field of it, such as `.name`.")
            if _CONTROL.search(text := as_text(value).strip()):
                raise BadValue(f"The header `{name}` holds a line break or a control character. Use `urlencode`.")
            lines += [] if value is None else [(name.lower(), text)]
    if sum(len(f"{name}: {text}".encode()) for name, text in lines) > HEADER_BYTES:
        raise BadValue(f"The headers are over the limit of {HEADER_BYTES // 1024} KiB. Move something to `body`.")
    return lines
