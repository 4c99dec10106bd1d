"""The requests in waiting.md get the answers that it gives."""

import json
import re
import shlex
from concurrent.futures import Future

import pytest

from tests.manual.live.answers import assert_answer
from tests.manual.pages import page, spans, words
from tests.support.api import post
from tests.support.waiting import eventually

PAGE = page("waiting")
ANSWERS = dict(PAGE.table("Case", "Answer"))
BODIES = [(spans(body)[0], effect) for body, effect in PAGE.table("Body", "The node") if spans(body)]


class Job:
    """A run of the page's recipe, against a service that answers with the page's reply, under a task id of its own."""

    def __init__(self, api, service, task_id):
        self._api, self._task_id = api, task_id
        self._request, self._reply = Future(), Future()
        url = service.on("/jobs", self._answer)
        recipe, count = re.subn(r"https://\S+", url, PAGE.block("yaml", "callback: true"))
        assert count == 1
        self.id = api.start(recipe, {"video": "soup.mp4"})
        self.callback_url = self._request.result(60).json["callback_url"]

    def _answer(self, request):
        self._request.set_result(request)
        return self._reply.result(60)

    def body(self, written='{"task_id": "job-7", "result": …}'):
        return json.loads(written.replace("job-7", self._task_id).replace("…", '"soup"'))

    def pause(self):
        self._reply.set_result(self.body(PAGE.says("A reply such as `%s` pauses the node")))
        self._api.paused(self.id)
        return self


@pytest.fixture
def new_job(api, service, unique):
    return lambda: Job(api, service, unique)


@pytest.fixture
def by_key(api):
    return lambda body: api.post(f"{api.url}/workflows/resume", json=body)


@pytest.mark.parametrize(("written", "effect"), BODIES)
def test_what_a_body_does_to_the_node(api, new_job, written, effect):
    job = new_job().pause()
    verb, what = re.fullmatch("(fails with|gives the value of|gives) `(.+)`", effect).groups()

    assert_answer(post(job.callback_url, job.body(written)), ANSWERS["the node is waiting"])

    run = api.ended(job.id)
    if verb == "fails with":
        assert run["error"]["code"] == what
    else:
        assert run["status"] == "completed"
        assert run["output"] == (job.body(what) if verb == "gives" else job.body(written)[what])


def _url_of_a_job(api, service):
    url = service.on("/predictions", {"status": "starting"})
    api.paused(api.start(re.sub(r"https://\S+", url, PAGE.block("yaml", "done:")), {"prompt": "soup"}))
    return service.to("/predictions")[-1].json["webhook"]


def test_every_answer_to_a_callback(api, new_job, by_key, service, unique):
    early = new_job()
    body = early.body()
    before_the_pause = post(early.callback_url, body | {"task_id": f"{unique}-early"})
    job, rival = early.pause(), new_job().pause()
    ambiguous = by_key(body)
    api.command(rival.id, "cancel")
    api.ended(rival.id)
    url = job.callback_url
    not_for_it = [post(url, {"task_id": unique, "pending": True}), post(url, body | {"task_id": "another"})]

    responses = {
        "it has not paused yet": [before_the_pause, by_key(body | {"task_id": f"{unique}-unknown"})],
        "by key, and several": [ambiguous],
        "no credential": [post(url.partition("?")[0], body), post(url[:-4] + "0000", body)],
        "no `task_id`": [post(url, each) for each in ({"result": 1}, {"task_id": "a"}, {"task_id": "a", "error": ""})],
        "the node is waiting": [post(url, body)],
        "a duplicate": [post(url, body), post(rival.callback_url, body), *not_for_it],
        "`done` does not hold": [post(_url_of_a_job(api, service), {"status": "processing"})],
        "the store cannot be written": [],  # in test_routes.py
    }

    assert len(responses) == len(ANSWERS)
    for case, stated in ANSWERS.items():
        (found,) = (each for start, each in responses.items() if case.startswith(start))
        for response in found:
            assert_answer(response, stated)


def test_an_event_from_the_command_line(stack, api):
    id = api.paused(api.start("nodes: {a: {use: wait, with: {event: paid}}}"))["id"]
    _, *arguments = shlex.split(PAGE.block("sh", "runs event").replace("$RUN", id))

    assert stack.cli(*arguments).returncode == 0
    assert api.ended(id)["output"] == json.loads(arguments[-1])


def test_an_approval(stack, api):
    id = api.paused(api.start(PAGE.block("yaml", "use: approval")))["id"]
    arguments = PAGE.says("Answer with `stockpot %s`").replace("$RUN", id).split()
    again = {"type": "approve", "payload": {"nodeId": "review", "approved": False}}

    assert stack.cli(*arguments).returncode == 0
    assert_answer(api.post(f"/runs/{id}/commands", json=again), PAGE.says("later ones get %s."))
    assert api.ended(id)["output"] == {"grant": int(arguments[-1].partition("=")[2])}
    assert api.node(id, "review")["output"].keys() == words(page("components").says("`timeout` (none) | %s |"))


def test_a_delivery_is_verified_by_the_sample(api, service):
    api.start("nodes: {a: {use: set, with: {value: 1}}}", finalCallbackUrl=service.on("/ended", {}))
    (request,) = eventually(lambda: service.to("/ended"))
    secret = api.json(PAGE.says("the tenant's secret from `GET /api/v1%s`"))["secret"]
    names = {"secret": secret, "body": request.body, "headers": request.headers}

    exec(PAGE.block("python"), names)

    assert names["ending"].keys() == words(PAGE.says("is posted there as %s."))
