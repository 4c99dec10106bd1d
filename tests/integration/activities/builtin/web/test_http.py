import gzip
import itertools

import pytest

from tests.support.deployment import free_port
from tests.support.service import Reply, Service


@pytest.fixture
def fetch(api):
    def run(url, input=None, retry=None, **settings):
        node = {"use": "http", "retry": retry or {"delay": "10ms"}, "with": {"url": url, **settings}}
        return api.finish({"nodes": {"get": node}}, input)

    return run


def test_users_text_stays_one_value_in_a_url_a_query_and_a_form(fetch, service):
    service.on("*", {})
    text = "a b/../c&d=é"
    fetch(
        service.url + "/u/{{ input.t }}?x=1",
        {"t": text},
        query={"q": "{{ input.t }}", "n": [1, True], "no": None},
        form={"f": text},
    )
    (request,) = service.requests

    assert request.target == "/u/a%20b%2F..%2Fc%26d%3D%C3%A9?x=1&q=a+b%2F..%2Fc%26d%3D%C3%A9&n=1&n=true"
    assert (request.method, request.body) == ("POST", b"f=a+b%2F..%2Fc%26d%3D%C3%A9")


def test_a_line_break_cannot_add_a_header(fetch, service):
    run = fetch(service.on("/", {}), headers={"X-Name": "a\r\nX-Admin: yes"})

    assert (run["error"]["code"], service.requests) == ("invalid_header", [])


def test_a_header_of_the_users_replaces_ours(fetch, service):
    fetch(service.on("/", {}), json=None, headers={"idempotency-key": "mine", "X-Count": 2, "X-None": None})
    (request,) = service.requests

    assert (request.headers["idempotency-key"], request.headers["x-count"], request.body) == ("mine", "2", b"null")
    assert "x-none" not in request.headers


@pytest.mark.parametrize(("status", "attempts"), [(400, 1), (404, 1), (408, 4), (429, 4), (503, 4)])
def test_which_statuses_are_retried(fetch, service, status, attempts):
    run = fetch(service.on("/", Reply({"error": "the reason"}, status)))

    assert f"answered {status}" in run["error"]["message"]
    assert "the reason" in run["error"]["message"]
    assert len(service.requests) == attempts
    assert len({request.headers["idempotency-key"] for request in service.requests}) == 1


def test_retry_after_is_honoured(api, fetch, service):
    run = fetch(service.on("/", Reply(status=429, headers={"Retry-After": "1"}), "fine"))

    assert (run["output"], api.events(run["id"], "node-retrying")[0]["delayMs"]) == ("fine", 1000)


def test_a_network_error_is_retried(fetch):
    run = fetch(f"http://127.0.0.1:{free_port()}/")

    assert (run["error"]["code"], run["nodes"]["get"]["attemptCount"]) == ("network_error", 4)


def test_ok_and_the_full_response(fetch, service):
    output = fetch(service.on("/", Reply({"a": 1}, 404, {"X-Why": "gone"})), ok=["2xx", 404], response="full")["output"]

    assert (output["status"], output["headers"]["x-why"], output["body"]) == (404, "gone", {"a": 1})


@pytest.mark.parametrize(
    ("body", "headers", "output"),
    [
        (b"", {}, None),
        (b"12", {"content-type": "text/plain"}, "12"),
        (b'\xef\xbb\xbf{"a": 1}', {"content-type": "application/vnd.api+json"}, {"a": 1}),
        ('{"a": "é"}'.encode("utf-16"), {"content-type": "application/json"}, {"a": "é"}),
        ("é".encode("cp1252"), {"content-type": "text/csv; charset=windows-1252"}, "é"),
        (b"{broken", {"content-type": "application/json"}, "{broken"),
        (gzip.compress(b"[1,") + gzip.compress(b"2]"), {"content-encoding": "gzip"}, [1, 2]),
    ],
)
def test_bodies(fetch, service, body, headers, output):
    run = fetch(service.on("/", Reply(body, headers=headers)))

    assert (run["status"], run["output"]) == ("completed", output)


@pytest.mark.parametrize("kind", ["endless", "compressed", "binary"])
def test_what_does_not_fit_an_output_points_to_files(fetch, service, kind):
    reply = {
        "endless": lambda _: Reply(itertools.repeat(b"x" * 65_536)),
        "compressed": lambda _: Reply(gzip.compress(b"x" * 50_000_000, 1), headers={"content-encoding": "gzip"}),
        "binary": Reply(b"\x89PNG\xff"),
    }[kind]
    run = fetch(service.on("/", reply))

    assert "`response: file`" in run["error"]["message"]
    assert len(service.requests) == 1


def test_headers_follow_a_redirect_only_within_the_origin(fetch, service):
    other = Service()
    service.on("/a", Reply(status=302, headers={"location": "/b"}))
    service.on("/b", Reply(status=302, headers={"location": other.on("/c", "there")}))

    assert fetch(f"{service.url}/a", headers={"X-Api-Key": "dummy"})["output"] == "there"
    assert service.to("/b")[0].headers["x-api-key"] == "dummy"
    assert "x-api-key" not in other.requests[0].headers
    other.close()


def test_an_address_that_is_not_allowed_is_refused_once(fetch, service):
    """The stack allows 127.0.0.1, and no other part of the loopback range."""
    run = fetch(f"http://127.0.0.2:{service.port}/")

    assert (run["error"]["code"], run["nodes"]["get"]["attemptCount"]) == ("egress_denied", 1)


@pytest.mark.parametrize(
    "url", ["file:///tmp/x", "example", "http://", "http://127.0.0.1:99999/", "http://{{ '127.0.0.1:1' }}/"]
)
def test_a_bad_url_is_named(fetch, url):
    assert fetch(url)["error"]["code"] == "invalid_url"
