import pytest

from stockpot.language.compiler import compile_recipe
from stockpot.language.plan import Program
from stockpot.values import dumps, loads, read_as
from tests.support.recipes import CATALOGUE, problems_of

TOKEN = {"verify": "token", "secret": "A"}
HMAC = {"verify": "hmac", "secret": "A"}


def recipe(webhook, **more):
    return dumps({"name": "hooked", "start": [{"webhook": webhook, **more}], "nodes": {"a": {"use": "work"}}})


@pytest.mark.parametrize(
    ("webhook", "more", "path", "message"),
    [
        ({"reply": True}, {}, "webhook", "needs the key `verify`: `none` to let anybody in, or else one of `github`"),
        (TOKEN | {"id": "body.id"}, {}, "webhook", "`id` is a key of the start"),
        ({"verify": "stripe"}, {}, "webhook", "needs the key `secret`"),
        ({"verify": "discord"}, {}, "webhook", "public key"),
        ({"verify": "none", "secret": "A"}, {}, "webhook", "remove `secret`"),
        (TOKEN | {"header": "X-Signature"}, {}, "webhook", "`header` goes with `verify: hmac`"),
        (HMAC | {"verify_token": "B"}, {}, "webhook", "`verify_token` goes with `verify: meta`"),
        (HMAC | {"header": "X-Proof: abc"}, {}, "webhook.header", "only the name"),
        (HMAC | {"algorithm": "crc32"}, {}, "webhook.algorithm", "'sha256'"),
        (TOKEN | {"methods": []}, {}, "webhook.methods", "no request would match"),
        (TOKEN | {"methods": ["FETCH"]}, {}, "webhook.methods.0", "'GET'"),
        (TOKEN | {"reply_timeout": "5s"}, {}, "webhook", "goes with `reply: true`"),
        (TOKEN | {"reply": True, "reply_timeout": "1h"}, {}, "webhook.reply_timeout", "at most 5m"),
        (TOKEN | {"reply": True, "reply_timeout": 0}, {}, "webhook.reply_timeout", "more than 0s"),
        (TOKEN, {"id": 7}, "id", "the same for every delivery"),
        (TOKEN, {"id": "order"}, "id", "no such name"),
    ],
)
def test_a_mistake_comes_with_its_fix(webhook, more, path, message):
    (problem,) = problems_of(recipe(webhook, **more))

    assert problem.path == f"start.0.{path}"
    assert message in problem.message


def test_a_key_of_the_webhook_is_sent_back_in():
    (problem,) = problems_of(recipe(TOKEN, reply=True))

    assert "`reply` is a key of `webhook`" in problem.message


@pytest.mark.parametrize(
    ("key", "written", "fix"),
    [("if", "headers['X-Event'] == 'a'", "`x-event`"), ("id", "headers.ETag", "`etag`"), ("input", "body", "{{ }}")],
)
def test_what_no_delivery_could_satisfy_is_warned_of(key, written, fix):
    (warning,) = compile_recipe(recipe(TOKEN, **{key: written}), CATALOGUE).warnings

    assert (warning.path, fix in warning.message) == (f"start.0.{key}", True)


@pytest.mark.parametrize(
    "webhook",
    [
        TOKEN,
        {"verify": "none", "methods": ["GET"], "content": "xml", "reply": True, "reply_timeout": 5},
        HMAC | {"header": "X-Proof", "algorithm": "sha1", "encoding": "base64", "prefix": "v1="},
    ],
)
def test_a_plan_stores_only_the_keys_that_were_used(webhook):
    program = compile_recipe(recipe(webhook, id="body.id"), CATALOGUE).program

    assert loads(dumps(program.starts[0].webhook)) == webhook
    assert read_as(Program, dumps(program)).starts == program.starts
