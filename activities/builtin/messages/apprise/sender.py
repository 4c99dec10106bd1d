"""The process behind `client.py`: a request on standard input, and a line for each recipient on standard output."""

import json
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from contextvars import ContextVar
from typing import Any
from urllib.parse import unquote

import apprise

from stockpot.egress_policy import Policy
from stockpot.errors import ComponentError

# These act on the worker's own machine, or read a file from it.
_LOCAL_SCHEMES = {"dbus", "kde", "qt", "glib", "gio", "gnome", "macosx", "windows", "syslog", "blink1"}
_FILE_OPTIONS = ("template=", "keyfile=", "subfile=", "pgpkey=", "pgppub=", "pgpprv=")
_AT_ONCE = 16

_loading = threading.Lock()  # Apprise finds its plugins when the first is asked for
_refusals: ContextVar[list[ComponentError]] = ContextVar("refusals")
"""Why the recipient at hand was not let through, as Apprise swallows the exceptions."""


def guard_sockets(policy: Policy) -> None:
    listed: dict[str, str] = {}
    for host in policy.hosts:
        with suppress(OSError):
            listed |= {str(found[4][0]): host for found in socket.getaddrinfo(host, None)}

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("socket.connect", "socket.sendto", "socket.sendmsg") and arguments[1] is not None:
            address = str(arguments[1][0] if isinstance(arguments[1], tuple) else arguments[1])
            with suppress(ValueError):  # a name or a path, which cannot be judged
                if policy.allows(listed.get(address, address), address):
                    return
            _refusals.get([]).append(policy.refusal(address, address))
            raise PermissionError(address)

    sys.addaudithook(audit)


def send(request: dict[str, Any]) -> None:
    """Side by side, so that a recipient that hangs does not hold up the others."""
    guard_sockets(Policy.parse(request["allow"]))
    threads = ThreadPoolExecutor(_AT_ONCE)
    sendings = {threads.submit(_failure_of, request, **to): digest for digest, to in request["to"].items()}
    try:
        for sending in as_completed(sendings):
            print(json.dumps([sendings[sending], sending.result()]), flush=True)
    finally:  # with the worker gone, nobody would note the rest
        threads.shutdown(cancel_futures=True)


def _failure_of(request: dict[str, Any], name: str, url: str) -> dict[str, Any] | None:
    kind = apprise.NotifyType("failure" if request["level"] == "error" else request["level"])
    body, text = request["message"] or request["title"], apprise.NotifyFormat.TEXT
    refusals: list[ComponentError] = []
    _refusals.set(refusals)
    try:
        if _sender(name, url).notify(body, request["title"], kind, text):
            return None
        not_taken = ComponentError(f"The notification was not taken by {name}.", code="notify_failed", retry=True)
        error = refusals[0] if refusals else not_taken
    except ComponentError as unfit:
        error = unfit
    return {"code": error.code, "message": error.message, "retry": error.retry}


def _sender(name: str, url: str) -> apprise.Apprise:
    plain = unquote(url).strip().lower()
    if plain.partition(":")[0] in _LOCAL_SCHEMES or any(option in plain for option in _FILE_OPTIONS):
        raise ComponentError(f"{name} would use the worker's own desktop or files.", code="invalid_settings")
    # With a time limit of its own, Apprise would queue the recipients for its few threads. The node has a limit.
    asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
    with _loading:
        plugin = apprise.Apprise.instantiate(url, asset)
    if plugin is None:
        raise ComponentError(f"{name} is not a URL that Apprise knows.", code="invalid_settings")
    return apprise.Apprise(plugin)


if __name__ == "__main__":
    send(json.load(sys.stdin.buffer))
