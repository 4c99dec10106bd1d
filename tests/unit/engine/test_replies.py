import pytest

from stockpot import component
from stockpot.engine.step import Reply
from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from stockpot.values import dumps
from tests.support.recipes import CATALOGUE, broken, ok, start


def responding(**settings):
    return {"nodes": {"a": {"use": "respond", "with": settings}}}


def test_the_run_replies_at_once_and_goes_on_with_its_data():
    recipe = responding(status="{{ input.status }}", headers={"X-N": [1, None, "b"]}, body={"for": "{{ input.who }}"})
    recipe["nodes"]["b"] = {"use": "work", "after": "a", "with": {"value": "{{ data.who }}"}}
    run = start(recipe, {"status": 201, "who": "me"})

    assert run.reply == Reply(201, [("x-n", "1"), ("x-n", "b")], {"for": "me"})
    assert run.calls["b"].settings == {"value": "me"}


def test_the_first_reply_stands_in_a_loop_and_through_a_retry():
    each = {
        "use": "foreach",
        "with": {"items": [1, 2], "concurrency": 1},
        **responding(body="{{ [item, run.attempt] }}"),
    }
    run = start({"nodes": {"each": each, "b": {"use": "work", "after": "each"}}})
    run.finish("b", broken())
    run.retry(start="each")
    run.finish("b", ok())

    assert (run.status, run.reply.body) == ("completed", [1, 1])


@pytest.mark.parametrize("name", ["Content-Security-Policy", "set-cookie", "Content-Length", "X-Accel-Redirect"])
def test_a_header_that_is_not_the_recipes_to_send_is_left_out_with_a_warning(name):
    run = start(responding(headers="{{ input }}"), {name: "x", "ETag": "1"})

    assert run.reply.headers == [("etag", "1")]
    assert [(line.level, name in line.message) for line in run.records["a"].logs] == [("warning", True)]


@pytest.mark.parametrize(
    ("headers", "reason"),
    [
        ({"Location": "/a\r\nSet-Cookie: b"}, "line break"),
        ({"A: b": "c"}, "not a header's name"),
        ({"A": "x" * 20_000}, "16 KiB"),
        ({"A": {"id": "1", "name": "a", "size": 1, "contentType": "a/b"}}, "is a file"),
    ],
)
def test_headers_that_cannot_be_sent_fail_the_node(headers, reason):
    run = start(responding(headers="{{ input }}"), headers)

    assert run.reply is None
    assert run.ending.error.code == "invalid_settings"
    assert reason in run.ending.error.message


def test_a_users_own_respond_keeps_its_name():
    @component(pure=True)
    def respond(to: str) -> dict[str, str]:
        return {"dear": to}

    result = simulate(responding(to="me") | {"output": "{{ nodes.a.dear }}"}, components=[respond])

    assert (result.output, result.reply) == ("me", None)


@pytest.mark.parametrize(
    ("start", "headers", "warned"),
    [
        ([], {}, []),
        ([{"webhook": {"verify": "none", "reply": True}}], {"Set-Cookie": "a=b"}, ["nodes.a.with.headers.Set-Cookie"]),
        ([{"webhook": {"verify": "none"}}], {}, ["nodes.a.use"]),
    ],
)
def test_validate_warns_of_a_reply_that_would_not_arrive(start, headers, warned):
    warnings = compile_recipe(dumps(responding(headers=headers) | {"start": start}), CATALOGUE).warnings

    assert [each.path for each in warnings] == warned
