"""The cases of the examples with `pending.done`, on a real deployment. A scripted server plays each mock over HTTP."""

import json
import re
from urllib.parse import parse_qs

import pytest

from stockpot.secrets.custody import secrets_of_plan
from stockpot.testing import Suite
from tests.support.api import expect, keyless
from tests.support.recipes import ROOT
from tests.support.service import Reply

NAMES = ("replicate-image", "twilio-message", "azure-document")
SUITES = {name: Suite.load(ROOT / "examples" / name / f"{name}.test.yaml") for name in NAMES}
_VENDOR = re.compile(r"https://[\w.-]+\.(replicate|twilio|azure)\.com")


@pytest.mark.parametrize(
    ("name", "case"), [pytest.param(name, case, id=case.name) for name in NAMES for case in SUITES[name].cases]
)
def test_an_example_ends_as_its_case_says(stack, service, unique, name, case):
    api, ((mock,),) = stack.api_for(unique), case.mocks.values()
    polls = [each for each in mock.then if each.is_poll]

    def reply(of, body):
        body, headers = json.loads(_VENDOR.sub(service.url, json.dumps([body, of.headers])))
        return Reply(b"" if body is None else body, of.status, headers)

    service.on("*", reply(mock, mock.output), *(reply(each, each.poll) for each in polls))
    for secret in secrets_of_plan(SUITES[name].plan):
        expect(200, api.put(f"/secrets/{secret}", json={"value": "dummy-4821"}))
    source = _VENDOR.sub(service.url, (ROOT / "examples" / name / f"{name}.yaml").read_text())
    if polls and "Retry-After" not in mock.headers:
        source = re.sub(r" +poll_interval: .*\n", "", source).replace(
            "poll_url:", "poll_interval: 50ms\n      poll_url:"
        )
    assert api.push(name, source)["warnings"] == []

    id = api.start(name, case.input)
    for news in (each for each in mock.then if not each.is_poll):
        api.paused(id)
        if name == "twilio-message":
            expect(
                200, keyless.post(parse_qs(service.requests[0].body.decode())["StatusCallback"][0], data=news.callback)
            )
        else:
            expect(200, keyless.post(service.requests[0].json["webhook"], json=news.callback))

    run, (first, *asked) = api.ended(id), service.requests
    assert (run["status"], run["output"]) == (case.expect.status, case.expect.output)
    assert not run["error"] or case.expect.error["message"] in run["error"]["message"]
    credential = "ocp-apim-subscription-key" if name == "azure-document" else "authorization"
    assert [each.headers[credential] for each in asked] == [first.headers[credential]] * len(polls)
    if name == "twilio-message" and polls:
        assert asked[0].path == "/2010-04-01/Accounts/AC1/Messages/SM1.json"
