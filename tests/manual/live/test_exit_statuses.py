"""The command exits as the table in cli.md says."""

import signal

import pytest

from tests.manual.pages import page
from tests.support.deployment import free_port
from tests.support.waiting import eventually, stretched


def status_for(meaning):
    (status,) = (status for status, means in page("cli").table("Exit status") if meaning in means)
    return int(status)


@pytest.mark.parametrize(
    ("meaning", "node"),
    [("completed", "{use: set, with: {value: 1}}"), ("failed", "{use: fail}"), ("a bad recipe", "{use: sett}")],
)
def test_a_run(stack, tmp_path, meaning, node):
    (tmp_path / "soup.yaml").write_text(f"nodes: {{a: {node}}}")

    assert stack.cli("run", tmp_path / "soup.yaml").returncode == status_for(meaning)


def test_a_gateway_that_is_not_there(stack):
    assert stack.cli("runs", "--url", f"http://127.0.0.1:{free_port()}", "list").returncode == status_for("unreachable")


def test_ctrl_c(stack, api):
    id = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    watching = stack.spawn("runs", "watch", id)
    eventually(lambda: "paused" in watching.log.read_text())

    watching.send_signal(signal.SIGINT)

    assert watching.wait(stretched(60)) == status_for("Ctrl-C")
    assert api.run(id)["status"] == "paused"
