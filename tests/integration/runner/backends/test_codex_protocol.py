"""What the adapter sends, held against the schemas that the installed Codex generates."""

import asyncio
import json
import subprocess
import sys

import jsonschema
import pytest
from codex_cli_bin import bundled_codex_path

from runner.backends.base import CannotStart
from runner.backends.codex.rpc import Rpc
from tests.integration.runner.backends.rig import UNCONFINED, eventually
from tests.support.model import edit, run

ASKS_FOR_INPUT = """
import json, sys

print(json.dumps({"id": "q", "method": "item/tool/requestUserInput", "params": {}}), flush=True)
sys.exit(next(message["error"]["message"] for message in map(json.loads, sys.stdin) if message["id"] == "q"))
"""


@pytest.fixture
def schemas(tmp_path):
    command = [bundled_codex_path(), "app-server", "generate-json-schema", "--out", tmp_path / "schemas"]
    subprocess.run(command, env={"CODEX_HOME": str(tmp_path)}, check=True, capture_output=True)
    return lambda name: closed(json.loads((tmp_path / "schemas" / f"{name}.json").read_text()))


def closed(schema):
    """Codex ignores a field that it does not know, so a renamed setting would be dropped in silence."""
    for definition in schema.get("definitions", {}).values():
        for shape in definition.get("oneOf", [definition]):
            if "properties" in shape:
                shape["properties"] |= definition.get("properties", {})
                shape["additionalProperties"] = False
    return schema


async def test_every_message_fits_the_schema(rig, model, schemas, monkeypatch):
    sent, send = [], Rpc._send
    monkeypatch.setattr(Rpc, "_send", lambda rpc, message: (sent.append(message), send(rpc, message)))
    model.script(run("touch a"), edit("b", "b"), run("touch c"))
    first, host = await rig.start(model.profile(), approval="untrusted", secrets={"OPENAI_API_KEY": "sk-test"})
    turn = asyncio.create_task(first.turn("go"))
    await eventually(lambda: host.questions)
    steer = asyncio.create_task(first.steer("faster"))
    await eventually(lambda: sent[-1].get("method") == "turn/steer")
    host.answers.put_nowait(True)
    host.answers.put_nowait(False)
    await steer
    await eventually(lambda: len(host.questions) == 3)
    await first.interrupt()
    await turn
    await first.save()
    for policy in ({"sandbox": "read-only"}, UNCONFINED):
        later, _ = await rig.start(model.profile(), after=first, **policy)
        await later.turn("again")

    requests = jsonschema.Draft7Validator(schemas("ClientRequest"))
    for message in sent:
        if "result" in message:
            jsonschema.validate(message["result"], schemas("CommandExecutionRequestApprovalResponse"))
            jsonschema.validate(message["result"], schemas("FileChangeRequestApprovalResponse"))
        elif "id" in message:
            requests.validate(message)
        else:
            jsonschema.validate(message, schemas("ClientNotification"))
    assert {message.get("method", "a reply") for message in sent} == {
        *("initialize", "initialized", "account/login/start", "command/exec", "a reply"),
        *("thread/start", "thread/resume", "turn/start", "turn/steer", "turn/interrupt"),
    }


async def test_a_request_that_is_no_approval_gets_an_error(rig):
    with pytest.raises(CannotStart, match="Stockpot does not answer `item/tool/requestUserInput`"):
        await rig.start({"adapter": "codex", "command": [sys.executable, "-c", ASKS_FOR_INPUT]})
