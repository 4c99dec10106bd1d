import pytest
from standardwebhooks import Webhook

from tests.support.api import expect
from tests.support.service import Reply
from tests.support.waiting import eventually


def delivery_of(api, id, state):
    return eventually(lambda: api.json("/deliveries", runId=id, state=state)["deliveries"])[0]


@pytest.mark.parametrize(
    ("node", "ending"),
    [
        ("set, with: {value: é}", {"status": "completed", "output": "é", "error": None}),
        (
            "fail, with: {message: No}",
            {"status": "failed", "output": None, "error": {"code": "failed", "message": "No", "nodeId": "a"}},
        ),
    ],
)
def test_the_end_of_a_run_is_posted_signed_and_retried(api, service, node, ending):
    id = api.start(f"nodes: {{a: {{use: {node}}}}}", finalCallbackUrl=service.on("/end", Reply(status=500), {}))

    assert delivery_of(api, id, "delivered")["attempts"] == 2
    verifier = Webhook(api.json("/deliveries/signing-secret")["secret"])
    assert [verifier.verify(request.body, request.headers) for request in service.requests] == [
        {"runId": id, **ending}
    ] * 2
    assert len({request.headers["webhook-id"] for request in service.requests}) == 1


def test_a_delivery_obeys_the_egress_policy_and_can_be_sent_again(api, service):
    id = api.start("nodes: {a: {use: echo}}", finalCallbackUrl=f"http://127.0.0.2:{service.port}/end")
    delivery = delivery_of(api, id, "failed")
    assert "STOCKPOT_EGRESS_ALLOW" in delivery["lastError"]

    expect(202, api.post(f"/deliveries/{delivery['id']}/redeliver"))

    eventually(lambda: api.json(f"/deliveries/{delivery['id']}")["attempts"] == 2)


def test_notify_goes_through_apprise_and_is_stored_once(api, service):
    service.on("/hook", Reply(status=500), {})
    settings = {
        "title": "Soup <b>",
        "message": "is ready",
        "level": "error",
        "to": f"json://127.0.0.1:{service.port}/hook",
    }

    run = api.finish({"nodes": {"tell": {"use": "notify", "retry": {"delay": 0}, "with": settings}}})

    assert (run["status"], run["nodes"]["tell"]["attemptCount"]) == ("completed", 2)
    sent = service.requests[-1].json
    assert (sent["title"], sent["message"], sent["type"]) == ("Soup <b>", "is ready", "failure")
    assert [each["title"] for each in api.json("/notifications", runId=run["id"])["notifications"]] == ["Soup <b>"]
