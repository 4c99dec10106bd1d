import pytest

from stockpot.language.compiler import compile_recipe
from stockpot.language.store_check import check_against_store
from stockpot.values import dumps
from tests.support.recipes import CATALOGUE, plan_of, problems_of


def recipe(pending, **settings):
    node = {"use": "http", "with": {"url": "http://x", **settings}, "pending": pending}
    return dumps({"inputs": {"id": {}}, "nodes": {"a": node}})


@pytest.mark.parametrize(
    ("pending", "path", "says"),
    [
        ({"failed": "body.error"}, "failed", "goes with `done`"),
        ({"poll_url": "http://x"}, "poll_url", "goes with `done`"),
        ({"done": None}, "done", "should be one expression"),
        ({"done": "body.status =="}, "done", "not a valid expression"),
        ({"done": "bdy.ok"}, "done", "Did you mean `body`?"),
        ({"done": "body.key == secrets.KEY"}, "done", "`secrets` exists only"),
        ({"done": "body.id == input.di"}, "done", "no such input"),
        ({"done": "status.state == 'done'"}, "done", "Did you mean `body.status`?"),
        ({"done": "status == 'done'"}, "done", "Did you mean `body.status`?"),
        ({"done": "status in ['done', 'failed']"}, "done", "Did you mean `body.status`?"),
        ({"done": "headers['X-State']"}, "done", "Write `x-state`."),
        ({"done": True, "poll_url": "{{ body.url }}"}, "poll_url", "no such name"),
        ({"done": True, "poll_url": "{{ reply.urls.get }}"}, "poll_url", "`reply` has no such field"),
        ({"done": True, "poll_url": "{{ reply.headers.Location }}"}, "poll_url", "Write `location`."),
    ],
)
def test_a_mistake_is_refused_with_its_place(pending, path, says):
    (problem,) = problems_of(recipe(pending))

    assert problem.path == f"nodes.a.pending.{path}"
    assert says in problem.message


def test_a_poll_url_from_the_reply_needs_no_braces():
    node = plan_of(recipe({"done": "status == body['code']", "poll_url": "reply.body.urls.get"})).program.graph.nodes[
        "a"
    ]

    assert node.tested_by.poll_url == "{{ reply.body.urls.get }}"


def test_done_needs_a_reply_that_it_can_test():
    (problem,) = problems_of(recipe({"done": "body.ok"}, response="file"))

    assert problem.path == "nodes.a.with.response"


@pytest.mark.parametrize(
    ("pending", "settings", "fix"),
    [
        ({}, {}, "give it a `poll_url`"),
        ({"poll_url": "/jobs/1", "poll": False}, {}, "remove `poll: false`"),
        ({"poll_url": "/jobs/1"}, {}, None),
        ({}, {"callback": True}, None),
        ({}, {"query": {"hook": "{{ node.callback_url }}"}}, None),
    ],
)
def test_a_node_that_can_be_neither_called_back_nor_polled_is_warned_of(pending, settings, fix):
    warnings = compile_recipe(recipe({"done": "body.ok", **pending}, **settings), CATALOGUE).warnings

    assert [(each.path, fix in each.message) for each in warnings] == [("nodes.a.pending", True)] * bool(fix)


def test_a_secret_in_the_poll_url_has_to_be_set():
    compiled = compile_recipe(recipe({"done": "body.ok", "poll_url": "/j?key={{ secrets.KEY }}"}), CATALOGUE)

    (warning,) = check_against_store(compiled.document, compiled.program, (), {})

    assert warning.path == "nodes.a.pending.poll_url"


def test_a_plan_without_done_is_stored_as_the_release_before_reads_it():
    activity = plan_of(recipe(True)).program.graph.nodes["a"].activity.model_dump()

    assert activity["pending"].keys() == {"timeout", "poll", "poll_interval"}
    assert "follows_retry_after" not in activity
