"""The process behind `client.py`: a request on standard input, and a line for each recipient on standard output."""

import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any
from urllib.parse import unquote

import apprise

from activities.builtin.messages.apprise.guard import guard, noting_refusals
from stockpot.egress_policy import Policy
from stockpot.errors import ComponentError

# These act on the worker's own machine, or read a file from it.
_LOCAL_SCHEMES = {"dbus", "kde", "qt", "glib", "gio", "gnome", "macosx", "windows", "syslog", "blink1"}
_FILE_OPTIONS = ("template=", "keyfile=", "subfile=", "pgpkey=", "pgppub=", "pgpprv=")
_AT_ONCE = 16

_loading = threading.Lock()  # Apprise finds its plugins when the first is asked for


def send(request: dict[str, Any]) -> None:
    """Side by side, so that a recipient that hangs does not hold up the others."""
    guard(Policy.parse(request["allow"], request["proxy"]))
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
    try:
        with noting_refusals() as refusals:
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
