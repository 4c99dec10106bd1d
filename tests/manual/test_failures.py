"""A node fails with the code that its page gives."""

import pytest

from stockpot.testing import simulate
from tests.manual.pages import page

ONE = "nodes: {b: {use: set, with: {value: 1}}}"
GET = "use: http, with: {url: 'https://example.com'}"


@pytest.mark.parametrize(
    ("name", "sentence", "node", "mocks"),
    [
        ("waiting", "| none in time | fails with `%s`", GET, {"a": {"callback": None}}),
        ("waiting", "by default, the node fails with `%s`", "use: wait, with: {event: e}", {}),
        ("waiting", "with one it fails with `%s`", "use: approval, with: {timeout: 1d}", {}),
        ("composing", "rounds the node fails with `%s`", f"use: loop, with: {{until: false, max: 2}}, {ONE}", {}),
        ("components", "A misfit is `%s`", "use: set, with: {value: '1'}, parse: {schema: {type: object}}", {}),
        ("code", "An exception fails the node with `%s`", "use: code, with: {source: 1 / 0}", {}),
        ("code", "and a limit with `%s`", "use: code, with: {source: 'while True: pass', time_limit: 10ms}", {}),
    ],
)
def test_the_code_of_a_failure(name, sentence, node, mocks):
    assert simulate(f"nodes: {{a: {{{node}}}}}", mocks=mocks).error.code == page(name).says(sentence)
