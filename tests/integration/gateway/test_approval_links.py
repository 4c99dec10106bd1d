from concurrent.futures import ThreadPoolExecutor

import pytest

from stockpot.engine.tokens import ApprovalLink
from tests.support.api import expect
from tests.support.pages import send, visit
from tests.support.waiting import eventually

APPROVE, REJECT = {"decision": "approve"}, {"decision": "reject"}
FORM = {"properties": {"amount": {"type": "integer", "maximum": 9}}, "required": ["amount"]}


def asking(message="Ship <b>it</b>?", node=None, **settings):
    return {
        "tell": {"use": "echo", "with": {"value": "{{ links.ask }}"}},
        "ask": {"use": "approval", "after": "tell", "with": {"message": message, **settings}, **(node or {})},
    }


def link_in(api, id, path="tell"):
    return eventually(lambda: api.get(f"/runs/{id}/nodes/{path}").json().get("output"))


def started(api, nodes):
    id = api.start({"nodes": nodes})
    return id, link_in(api, id)


def test_get_only_shows_and_post_decides(either):
    id, link = started(either, asking(form=FORM))

    page = visit(f"{link}?decision=approve&amount=1")
    refused = send(link, page.hidden | APPROVE | {"amount": "10"})
    assert (page.status, "Ship <b>it</b>?" in page.text) == (200, True)
    assert (refused.status, refused.invalid, refused.named("amount")[0]["value"]) == (422, ["amount"], "10")
    assert send(link, {"amount": "3"}).status == 422
    either.paused(id)

    assert send(link, page.hidden | APPROVE | {"amount": "3"}).status == 200

    output = either.ended(id)["output"]
    assert output == {"approved": True, "by": "link", "at": output["at"], "values": {"amount": 3}}
    late = send(link, REJECT)
    assert (late.status, visit(link).status, "already been approved" in late.text) == (409, 200, True)


def test_the_first_of_many_decisions_wins(either):
    id, link = started(either, asking())
    words = ["true", "false"] * 3

    with ThreadPoolExecutor(6) as pool:
        statuses = list(pool.map(lambda word: send(link, {"approved": word}).status, words))

    assert sorted(statuses) == [200] + [409] * 5
    assert either.ended(id)["output"]["approved"] == (words[statuses.index(200)] == "true")


def test_a_rejection_needs_no_values(api):
    id, link = started(api, asking(form=FORM))

    assert send(link, REJECT).status == 200
    assert api.ended(id)["output"]["approved"] is False


def test_a_form_may_have_files_and_fields_named_like_the_buttons(api):
    fields = {"decision": {"type": "string"}, "approved": {"type": "boolean"}}
    id, link = started(api, asking(form={"properties": fields | {"scan": {"type": "string", "format": "binary"}}}))

    assert visit(link).named("values.decision")
    assert send(link, {"approved": "true"}).status == 422
    send(link, APPROVE | {"values.decision": "reject", "approved": "false"}, files={"scan": ("s.pdf", b"%PDF")})

    output = api.ended(id)["output"]
    assert api.get(f"/files/{output['values'].pop('scan')['id']}").content == b"%PDF"
    assert (output["approved"], output["values"]) == (True, {"decision": "reject", "approved": False})


def test_a_click_before_the_approval_is_held_for_it_but_not_for_ever(api):
    gate = {"gate": {"use": "wait", "after": "tell", "with": {"event": "go"}}}
    (id, link), (_, never) = (started(api, asking(node={"after": "gate"}) | gate) for _ in range(2))

    with ThreadPoolExecutor(2) as pool:
        held, given_up = pool.submit(send, link, APPROVE), pool.submit(send, never, APPROVE)
        api.command(api.paused(id)["id"], "event", name="go")

    assert (held.result().status, api.ended(id)["output"]["approved"]) == (200, True)
    assert (given_up.result().status, "not open yet" in given_up.result().text) == (409, True)


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        (asking(timeout=0.01), "timed out"),
        (asking(node={"if": False}), "no longer needed"),
        (asking(node={"after": "stop"}) | {"stop": {"use": "fail", "after": "tell"}}, "has ended"),
    ],
)
def test_a_link_says_why_it_is_too_late(api, nodes, words):
    id, link = started(api, nodes)
    api.ended(id)

    shown, sent = visit(link), send(link, APPROVE)

    assert (shown.status, sent.status, words in shown.text, shown.text) == (200, 409, True, sent.text)


def test_a_link_opens_only_what_it_was_signed_for(either):
    id, link = started(either, asking() | {"other": {"use": "approval"}})
    base, _, token = link.rpartition("/")
    moved = ApprovalLink(id, "other").signed("").rpartition(".")[0] + token[-44:]
    forged = [moved, token[:-1], f"{token[:-1]}é", *(ApprovalLink(run, "ask").signed("") for run in (id, "\0")), "%00"]

    pages = [ask(f"{base}/{each}") for each in forged for ask in (visit, lambda url: send(url, APPROVE))]

    assert {(page.status, page.text) for page in pages} == {(404, pages[0].text)}
    either.paused(id, waits=2)


def test_each_item_and_round_has_its_own_link_also_in_an_include(either, unique):
    either.push(unique, {"nodes": asking()})
    rounds = {"use": "loop", "with": {"until": "index == 1", "max": 2}, "nodes": asking()}
    each = {
        "use": "foreach",
        "with": {"items": [0, 1]},
        "nodes": {"in": {"use": "include", "with": {"recipe": unique}}},
    }
    id = either.start({"nodes": {"each": each, "rounds": rounds}})
    decisions = {"each[1].in": "reject", "each[0].in": "approve", "rounds[0]": "reject", "rounds[1]": "approve"}

    for place, decision in decisions.items():
        assert send(link_in(either, id, f"{place}.tell"), {"decision": decision}).status == 200

    assert either.ended(id)["status"] == "completed"
    assert [either.node(id, f"{place}.ask")["slot"] for place in decisions] == ["rejected", "approved"] * 2


@pytest.mark.parametrize("way", [{"batch": 2}, {"batch": False}, {}])
def test_the_items_of_a_loop_can_send_the_link_of_an_approval_around_them(api, way):
    nodes = asking()
    nodes["tell"] = {"use": "foreach", "with": {"items": [*range(3)], **way}, "nodes": {"mail": nodes["tell"]}}
    id, links = started(api, nodes)

    assert len(set(links)) == 1
    assert send(links[0], APPROVE).status == 200
    assert api.ended(id)["status"] == "completed"


def test_a_link_goes_out_beside_a_secret_which_the_page_does_not_show(api, service, unique):
    expect(200, api.put(f"/secrets/{unique}", json={"value": "the-chat-token"}))
    body = {"text": f"{{{{ secrets.{unique} }}}} {{{{ links.ask }}}}"}
    form = {"properties": {"pick": {"enum": ["{{ data.text[:-1] | split(' ') | first }}"]}}}
    nodes = asking("You said {{ data.text }}", form=form)
    nodes["tell"] = {"use": "http", "with": {"url": service.on("/chat", lambda request: request.json), "json": body}}
    id, _ = started(api, nodes)
    link = service.to("/chat")[0].json["text"].removeprefix("the-chat-token ")

    page = visit(link)

    assert "You said *** http" in page.text
    assert not [word for word in ("the-chat-token", "sealed-") if word in page.response.text]
    assert send(link, APPROVE | {"pick": "***"}).status == 200
    assert api.ended(id)["output"]["values"] == {"pick": "***"}


def test_a_read_key_sees_no_link_that_works(stack, api):
    ways = "{{ links.ask }} {{ links.ask | urlencode }} {{ links.ask | b64encode }}"
    id = api.start({"nodes": asking() | {"tell": {"use": "echo", "with": {"value": ways}}}})
    link = link_in(api, id).split()[0]

    plain, in_url, in_base64 = link_in(stack.api_for("default", scope="read"), id).split()

    assert plain == link[:-43] + "*" * 43
    assert in_url.endswith("*" * 43)
    assert in_base64.rstrip("=").endswith("*" * 58)
    assert send(plain, APPROVE).status == 404


def test_a_link_outlives_a_retry_but_a_page_that_is_out_of_date_decides_nothing(api):
    id, link = started(api, asking("Attempt {{ run.attempt }}"))
    old = visit(link)
    api.command(id, "cancel")
    api.ended(id)
    api.command(id, "retry")

    again = send(link, old.hidden | APPROVE)

    assert (again.status, "Attempt 2" in again.text, "asked again" in again.text) == (409, True, True)
    assert send(link, again.hidden | APPROVE).status == 200
    assert api.ended(id)["status"] == "completed"


def test_a_restored_copy_is_another_run(api):
    id, link = started(api, asking())
    checkpoint = expect(201, api.post(f"/runs/{api.paused(id)['id']}/checkpoints"))["id"]
    copy = api.paused(expect(201, api.post(f"/checkpoints/{checkpoint}/restore"))["id"])["id"]

    send(link, APPROVE)

    assert (api.ended(id)["status"], api.run(copy)["status"]) == ("completed", "paused")


def test_a_page_stays_good_when_the_workflow_is_lost(stack, api):
    id, link = started(api, asking())
    page = visit(link)
    stack.temporal("workflow", "reset", "--workflow-id", id, "--type", "FirstWorkflowTask", "--reason", "test")
    eventually(lambda: api.events(id, "execution-recovered"))

    assert send(link, page.hidden | APPROVE).status == 200
    assert api.ended(id)["output"]["approved"]
