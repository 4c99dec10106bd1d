"""Mail in runs, on real workers."""

from pathlib import Path

import pytest

from tests.support import traces
from tests.support.api import expect
from tests.support.mail_servers import USER
from tests.support.waiting import eventually

EXAMPLE = Path(__file__).parents[6] / "examples/mail-inbox/mail-inbox.yaml"
SEND = "nodes: {send: {use: email, retry: {delay: 0}, with: {connection: outbox, to: ada@example.com}}}"
POLL = """
inputs: {folder: {type: string}, is_broken: {type: boolean, default: false}}
nodes:
  read: {use: mailbox, with: {connection: inbox, folder: "{{ input.folder }}", limit: 2}}
  trip: {use: fail, after: read, if: "{{ input.is_broken }}", with: {message: broken}}
  fresh: {use: dedupe, after: [read, trip], with: {items: "{{ nodes.read }}", by: id}}
  review: {use: fail, after: fresh, if: "{{ data[0].subject | default('') == 'Bad' }}", with: {message: bad}}
output: "{{ nodes.fresh | map(attribute='subject') | list }}"
"""


def with_file(subject):
    return f"From: ada@example.com\nSubject: {subject}\nMessage-ID: <same@example.com>\nContent-Type: image/png\n\nPNG"


def connect(api, **servers):
    for name, server in servers.items():
        expect(200, api.put(f"/connections/{name}", json=server.definition()))


@pytest.fixture
def api(stack, unique, smtp, imap):
    connect(api := stack.api_for(unique), outbox=smtp, inbox=imap)
    yield api
    api.cancel_all()


def test_each_mail_is_fetched_and_taken_once_however_many_there_are(api, imap):
    api.push("poll", POLL)
    input = {"folder": imap.folder(*map(with_file, "abcde"))}
    assert api.finish("poll", input | {"is_broken": True})["status"] == "failed"

    runs = [api.finish("poll", input) for _ in range(4)]

    assert [run["output"] for run in runs] == [["a", "b"], ["c", "d"], ["e"], []]
    assert [len(api.node(run["id"], "read")["output"]) for run in runs] == [2, 2, 1, 0]


def test_retry_from_the_mailbox_gets_the_mail_that_its_run_took(api, imap):
    api.push("poll", POLL)
    input = {"folder": imap.folder(with_file("Bad"))}
    id = api.finish("poll", input)["id"]
    assert api.output("poll", input) == []

    api.command(id, "retry", **{"from": "read"})

    eventually(lambda: len([each for each in api.events(id, "node-failed") if each["nodeId"] == "review"]) == 2)
    assert [each["subject"] for each in api.node(id, "fresh")["output"]] == ["Bad"]


def test_dedupe_in_a_batch_is_heeded_too(api, imap):
    nodes = {
        "read": {"use": "mailbox", "with": {"connection": "inbox", "folder": "{{ item }}", "limit": 1}},
        "fresh": {"use": "dedupe", "after": "read", "with": {"items": "{{data}}", "by": "id"}},
    }
    folders = [imap.folder(*map(with_file, subjects)) for subjects in ("ab", "cd")]
    api.push("poll", {"nodes": {"each": {"use": "foreach", "with": {"items": folders, "batch": True}, "nodes": nodes}}})

    assert [[each[0]["subject"] for each in api.output("poll")] for _ in range(2)] == [["a", "c"], ["b", "d"]]


def test_example_answers_each_mail_when_its_schedule_fires(stack, api, imap, smtp, unique):
    imap.add("INBOX", with_file("Invoice"))
    api.push("mail-inbox", EXAMPLE.read_text().replace("* * * * *", "0 0 29 2 *"))

    eventually(lambda: unique in str(stack.temporal("schedule", "list")))
    stack.temporal("schedule", "trigger", "--schedule-id", f"stockpot:{unique}:mail-inbox:0")

    (run,) = eventually(lambda: api.json("/runs")["runs"])
    assert api.ended(run["id"])["output"] == {"handled": 1}
    assert api.output("mail-inbox") == {"handled": 0}
    (reply,) = smtp.delivered
    assert (reply.recipients, reply.message["in-reply-to"]) == (["ada@example.com"], "<same@example.com>")


def test_busy_server_is_tried_again_and_a_batch_sends_each_mail_once(api, smtp):
    smtp.answers["DATA"] = ["451 Busy"]
    send = {"use": "email", "retry": {"delay": 0}, "with": {"connection": "outbox", "to": "{{ item }}@example.com"}}

    sent = api.output(
        {"nodes": {"each": {"use": "foreach", "with": {"items": [*"abc"], "batch": True}, "nodes": {"send": send}}}}
    )

    delivered = {each.message["message-id"]: each.recipients for each in smtp.delivered}
    assert delivered == {each["messageId"]: each["accepted"] for each in sent}
    assert len(smtp.delivered) == len(delivered) == 3


def test_mail_whose_worker_is_killed_is_repeated_under_its_message_id(own_stack, smtp):
    connect(own_stack.api, outbox=smtp)
    smtp.gate.clear()
    id = own_stack.api.start(SEND)
    eventually(lambda: smtp.delivered)

    own_stack.kill(own_stack.worker)
    smtp.gate.set()
    own_stack.start_worker()

    sent = own_stack.api.ended(id)["output"]
    assert [each.message["message-id"] for each in smtp.delivered] == [sent["messageId"]] * 2


def test_run_key_sends_mail_only_through_a_stored_recipe(stack, api, smtp, unique):
    runner = stack.api_for(unique, "runner", "run")
    for use, name in (("email", "outbox"), ("mailbox", "inbox")):
        inline = {"nodes": {"a": {"use": use, "with": {"connection": name, "to": USER}}}}
        expect(403, runner.post("/runs", json={"recipe": inline}))
    api.push("send", SEND)

    assert runner.output("send")["accepted"] == ["ada@example.com"]


SECRETS = """
nodes:
  echo: {use: http, with: {url: "{{ input.url }}", method: POST, body: {pin: "{{ secrets.PIN }}"}}}
  send:
    use: email
    after: echo
    with: {connection: outbox, to: ada@example.com, subject: "{{ data.pin }}", text: "{{ secrets.PIN }}"}
  wrong: {use: email, after: send, with: {connection: wrong, to: ada@example.com}}
"""


def test_only_a_secret_that_is_named_is_mailed_and_none_is_kept(stack, api, smtp, service):
    expect(200, api.put("/secrets/PIN", json={"value": "made-up-pin"}))
    expect(200, api.put("/connections/wrong", json=smtp.definition(password="made-up-guess")))

    run = api.finish(SECRETS, {"url": service.on("/echo", lambda request: request.json)})

    message = smtp.delivered[0].message
    assert (message["subject"], message.get_content().strip()) == ("***", "made-up-pin")
    assert run["error"]["code"] == "sign_in_failed"
    assert traces.found(["made-up-pin", "made-up-guess"], stack, api, run["id"]) == []


def test_http_refuses_a_mail_connection_and_a_callback_is_not_hindered_by_one(api, service, unique):
    slow = service.on("/slow", {"pending": True, "task_id": unique})
    nodes = {
        "send": {"use": "email", "with": {"connection": "outbox", "to": USER}},
        "slow": {"use": "http", "after": "send", "with": {"url": slow, "callback": True}},
        "get": {"use": "http", "after": "slow", "with": {"connection": "outbox", "url": "/"}},
    }
    api.paused(id := api.start({"nodes": nodes}))
    api.call_back(unique, result=1)

    error = api.ended(id)["error"]
    assert (error["nodeId"], error["code"]) == ("get", "wrong_connection_type")
