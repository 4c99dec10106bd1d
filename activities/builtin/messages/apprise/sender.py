"""The process behind `client.py`: a request on standard input, and null or a failure on standard output."""

import json
import socket
import sys
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import apprise

from stockpot.egress_policy import Policy
from stockpot.errors import ComponentError

# These act on the worker's own machine, or read a file from it.
_LOCAL_SCHEMES = {"dbus", "kde", "qt", "glib", "gio", "gnome", "macosx", "windows", "syslog", "blink1"}
_FILE_OPTIONS = ("template=", "keyfile=", "subfile=", "pgpkey=", "pgppub=", "pgpprv=")


def guard_sockets(policy: Policy) -> list[ComponentError]:
    """Gives the list that refusals are added to, as Apprise swallows the exceptions."""
    refusals: list[ComponentError] = []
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
            refusals.append(policy.refusal(address, address))
            raise PermissionError(address)

    sys.addaudithook(audit)
    return refusals


def send(request: dict[str, Any]) -> None:
    refusals = guard_sockets(Policy.parse(request["allow"]))
    # A URL is a credential, so messages name it by its place and its scheme alone.
    targets = {
        f"`to` number {place} ({url.partition('://')[0][:20] if '://' in url else 'no scheme'})": url
        for place, url in enumerate(request["urls"], 1)
    }
    senders = {name: _sender(name, url) for name, url in targets.items()}
    kind = apprise.NotifyType("failure" if request["level"] == "error" else request["level"])
    body, text = request["message"] or request["title"], apprise.NotifyFormat.TEXT
    failed = [name for name, sender in senders.items() if not sender.notify(body, request["title"], kind, text)]
    if failed and refusals:
        raise refusals[0]
    if failed:
        raise ComponentError(
            f"The notification was not taken by {', '.join(failed)}.", code="notify_failed", retry=True
        )


def _sender(name: str, url: str) -> apprise.Apprise:
    plain = unquote(url).strip().lower()
    if plain.partition(":")[0] in _LOCAL_SCHEMES or any(option in plain for option in _FILE_OPTIONS):
        raise ComponentError(f"{name} would use the worker's own desktop or files.", code="invalid_settings")
    plugin = apprise.Apprise.instantiate(url)
    if plugin is None:
        raise ComponentError(f"{name} is not a URL that Apprise knows.", code="invalid_settings")
    return apprise.Apprise(plugin)


if __name__ == "__main__":
    try:
        send(json.load(sys.stdin.buffer))
        print("null")
    except ComponentError as error:
        print(json.dumps({"code": error.code, "message": error.message, "retry": error.retry}))
