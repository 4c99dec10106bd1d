"""Each limit is met by a gateway and a worker whose memory is capped, and both carry on."""

import gzip
import itertools
import resource

import psutil
import pytest

from tests.support.deployment import Deployment
from tests.support.service import Reply
from tests.support.waiting import stretched

MIB = 1024 * 1024
HEADROOM = 700 * MIB


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("capped")) as stack:
        stack.api.output("nodes: {a: {use: convert, with: {to: csv, value: []}}}")
        for process in (stack.worker, stack.gateway):
            limit = psutil.Process(process.pid).memory_info().data + HEADROOM
            resource.prlimit(process.pid, resource.RLIMIT_DATA, (limit, limit))
        yield stack


@pytest.fixture
def api(capped):
    yield capped.api
    assert capped.api.output("nodes: {a: {use: echo, with: {value: alive}}}") == "alive"


ALIASES = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
REQUESTS = {
    "aliases": (ALIASES, "2 MiB"),
    "size": ("#" * 3 * MIB, "2 MiB"),
    "nodes": ('{"nodes": {' + ",".join(f'"n{n}": {{"use": "echo"}}' for n in range(5_001)) + "}}", "5,000 nodes"),
    "bodies": (
        "nodes: {a: " + "{use: loop, with: {until: true}, nodes: {a: " * 9 + "{use: echo}" + "}}" * 9 + "}",
        "8 bodies",
    ),
    "nesting": ("a: " + "[" * 100_000, "100 levels"),
    "expression": ("nodes: {a: {use: echo, if: '" + "(" * 20_000 + "1" + ")" * 20_000 + "'}}", "nested too deeply"),
    "request": ("#" * 17 * MIB, "16 MiB"),
}


@pytest.mark.timeout(stretched(90), func_only=True)
@pytest.mark.parametrize("name", REQUESTS)
def test_a_recipe_past_a_limit_is_refused_by_name(api, name):
    content, limit = REQUESTS[name]

    response = api.put("/recipes/large", content=content)

    assert (response.status_code in (413, 422), limit in response.json()["detail"]) == (True, True), response.text[:500]


def value(expression):
    return {"use": "set", "with": {"value": f"{{{{ {expression} }}}}"}}


def fetching(path, **settings):
    return {"use": "http", "with": {"url": f"{{{{ input.url }}}}/{path}", **settings}}


RUNS = {
    "text": (value("'x' * 10**12"), "64 MiB"),
    "shared lists": (value("[['x' * 1000000] * 50] * 10000"), "64 MiB"),
    "steps": (value("range(10**8) | sum"), "8,000,000 steps"),
    "output": (value("'x' * 17 * 1024 * 1024"), "16 MiB"),
    "items": ({"use": "foreach", "with": {"items": "{{ range(100001) }}"}, "nodes": {"b": value(1)}}, "100,000"),
    "growing": (
        {"use": "loop", "with": {"until": False}, "nodes": {"b": value("[previous, previous]")}},
        "500,000 lists",
    ),
    "deepening": (
        {"use": "loop", "with": {"until": False, "max": 500}, "nodes": {"b": value("[previous]")}},
        "100 levels",
    ),
    "calls": ({"use": "include", "with": {"recipe": "limited"}}, "limit of 16"),
    "endless": (fetching("endless"), "16 MiB"),
    "compressed": (fetching("compressed"), "16 MiB"),
    "deep": (fetching("deep"), "100 levels"),
    "file": (fetching("compressed", response="file"), "1024 MiB"),
}


@pytest.mark.timeout(stretched(90), func_only=True)
@pytest.mark.parametrize("name", RUNS)
def test_a_run_past_a_limit_fails_by_name(api, service, name):
    node, limit = RUNS[name]
    service.on("/endless", lambda _: Reply(itertools.repeat(b"x" * MIB)))
    service.on(
        "/compressed",
        lambda _: Reply(itertools.repeat(gzip.compress(bytes(32 * MIB), 1)), headers={"content-encoding": "gzip"}),
    )
    service.on("/deep", Reply(b"[" * 100_000 + b"]" * 100_000, headers={"content-type": "application/json"}))

    run = api.finish({"name": "limited", "nodes": {"a": node}}, {"url": service.url})

    assert (run["error"]["code"], limit in run["error"]["message"]) == ("limit_exceeded", True), run["error"]
