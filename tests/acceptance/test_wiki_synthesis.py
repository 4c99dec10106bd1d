import subprocess
import sys

import pytest

from stockpot.language.document import load
from tests.support.api import keyless
from tests.support.deployment import answers, free_port
from tests.support.recipes import ROOT
from tests.support.service import Reply
from tests.support.waiting import eventually

EXAMPLE = ROOT / "examples" / "wiki-synthesis"
LONG = "# Stock\n" + "x" * 5_000


@pytest.fixture(scope="module")
def wiki():
    port = free_port()
    with subprocess.Popen(
        [sys.executable, "-m", "uvicorn", "service:app", "--port", str(port)], cwd=EXAMPLE
    ) as process:
        eventually(lambda: answers(f"http://127.0.0.1:{port}/openapi.json"))
        yield f"http://127.0.0.1:{port}"
        process.kill()


def test_one_command_runs_it(environment):
    done = subprocess.run([sys.executable, EXAMPLE / "run.py"], env=environment, capture_output=True, text=True)

    assert "waiting for task" in done.stderr
    assert "holds the page 'Vegetable stock'" in done.stdout


@pytest.mark.parametrize(
    ("draft", "by"), [("# Stock\nshort", "reply"), (LONG, "callback"), (LONG, "poll")], ids=lambda value: value[:8]
)
def test_the_page_is_really_stored(api, wiki, unique, draft, by):
    recipe = load((EXAMPLE / "wiki-synthesis.yaml").read_text()).value
    recipe["nodes"]["synthesise"]["with"]["callback"] = by != "poll"
    recipe["nodes"]["synthesise"]["pending"] = {"poll": by == "poll", "poll_interval": 1}

    run = api.finish(recipe, {"service": wiki, "slug": unique, "draft": draft})

    assert keyless.get(wiki + run["output"]["stored"]).json() == {"title": "Stock", "body": draft.partition("\n")[2]}
    pauses = api.events(run["id"], "node-paused")
    assert [keyless.get(f"{wiki}/tasks/{pause['taskId']}").status_code for pause in pauses] == [200] * (by != "reply")


def test_the_service_calls_back_again_after_an_error(wiki, service):
    url = service.on("/resume", Reply(status=503), {"status": "resumed"})

    task_id = keyless.post(f"{wiki}/synthesise", json={"draft": LONG, "callback_url": url}).json()["task_id"]

    eventually(lambda: len(service.requests) == 2)
    assert service.requests[1].json["task_id"] == task_id
