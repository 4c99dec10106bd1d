"""Credentials that are typed or pasted at a terminal."""

import os
import pty
import select
import signal
import subprocess

import pytest

from tests.support.deployment import STOCKPOT


def at_a_terminal(stack, *arguments, typed):
    """Gives the exit status, and all that was shown. None for `typed` is Ctrl-C."""
    ours, theirs = pty.openpty()
    options = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "start_new_session": True}
    with (
        subprocess.Popen([STOCKPOT, *arguments], env=stack.environment, **options) as command,
        os.fdopen(ours, "r+b", 0) as terminal,
    ):
        shown = b""
        while not shown.endswith(b" "):
            shown += terminal.read(4096)
        if typed is None:
            command.send_signal(signal.SIGINT)
        terminal.write((typed or "").encode() + b"\n")
        status = command.wait()
        while select.select([terminal], [], [], 0)[0]:
            shown += terminal.read(4096)
        os.close(theirs)
    return status, shown.decode()


@pytest.mark.parametrize(
    ("kind", "flags"), [("secrets", []), ("connections", ["--type=bearer", "--base-url=http://127.0.0.1"])]
)
def test_only_a_whole_answer_is_stored_and_none_is_shown(stack, api, unique, kind, flags):
    command = (kind, "set", name := unique.replace("-", "_"), *flags)

    assert at_a_terminal(stack, *command, typed=None)[0] == 130
    status, shown = at_a_terminal(stack, *command, typed="x" * 5_000)
    assert (status, "Pipe it in" in shown) == (2, True)
    assert name not in api.get(f"/{kind}").text

    status, shown = at_a_terminal(stack, *command, typed="made-up")
    assert (status, "made-up" in shown) == (0, False)
    assert name in api.get(f"/{kind}").text
