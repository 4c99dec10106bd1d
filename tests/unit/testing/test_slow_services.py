import pytest

from stockpot.errors import Invalid
from stockpot.testing import simulate

JOB = """
nodes:
  job:
    use: http
    with: {url: "http://x", headers: {authorization: "{{ secrets.KEY }}"}, json: {hook: "{{ node.callback_url }}"}}
    pending:
      done: body.state == 'done' or status == 404
      failed: status == 404
      poll_url: "{{ reply.headers.location }}"
"""
ACCEPTED = {"output": None, "status": 202, "headers": {"Location": "/1", "Retry-After": 5}}


def played(mock):
    return simulate(JOB, mocks={"job": mock}, secrets={"KEY": "hunter2hunter2"})


@pytest.mark.parametrize(
    ("mock", "elapsed"),
    [
        ({"output": {"state": "done"}, "after": 2}, 2),
        ({"callback": {"state": "done"}, "after": "1h"}, 3_600),
        ({**ACCEPTED, "then": [{"callback": {}}, {"callback": {"state": "done"}, "after": 60}]}, 60),
        ({**ACCEPTED, "after": 9, "then": [{"callback": {"state": "done"}, "after": 1}]}, 9),
        ({**ACCEPTED, "then": [{"poll": {}, "headers": {"Retry-After": 7}}, {"poll": {"state": "done"}}]}, 12),
    ],
    ids=["first reply", "one callback", "progress", "before the reply", "polls"],
)
def test_a_mock_plays_the_service(mock, elapsed):
    result = played(mock)

    assert (result.output, result.elapsed) == ({"state": "done"}, elapsed)


@pytest.mark.parametrize(
    ("mock", "code"),
    [
        ({**ACCEPTED, "then": [{"poll": None, "status": 404}]}, "callback_failed"),
        ({**ACCEPTED, "then": [{"poll": {"state": "busy"}}]}, "callback_timeout"),
        ({"output": {"state": "done"}, "status": 500}, "http_error"),
        ({"callback": None}, "callback_timeout"),
    ],
)
def test_a_mock_can_fail_or_never_end(mock, code):
    assert played(mock).error.code == code


def test_a_secret_that_the_service_quotes_is_masked():
    quoting = [{"callback": {"state": state, "key": "hunter2hunter2"}} for state in ("busy", "done")]
    result = played({**ACCEPTED, "then": quoting})

    assert result.output["key"] == "***"
    assert result.nodes["job"].logs[-1].message == 'A callback is not the end: {"state":"busy","key":"***"}'


def test_news_is_only_for_a_node_with_done():
    with pytest.raises(Invalid, match=r"has no `pending\.done`, so its mock cannot have `status`"):
        simulate("nodes: {a: {use: http, with: {url: 'http://x'}}}", mocks={"a": {"output": 1, "status": 202}})


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        ({"status": 302, "headers": {"Location": "/a"}}, None),
        ({"headers": {"Location": "/b"}}, 'reply.headers.Location is "/a", not "/b"'),
        ({"body": "Hello"}, "reply.body is null"),
        (None, "not null"),
    ],
)
def test_a_case_can_expect_a_reply(reply, complaint):
    recipe = "nodes: {a: {use: respond, with: {status: 302, headers: {Location: /a, ETag: x}}}}"

    if complaint is None:
        assert simulate(recipe, expect={"reply": reply}).reply["headers"] == {"location": "/a", "etag": "x"}
    else:
        with pytest.raises(AssertionError, match=complaint):
            simulate(recipe, expect={"reply": reply})
