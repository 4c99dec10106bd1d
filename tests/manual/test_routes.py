"""api.md and the OpenAPI document have the same routes, parameters and fields."""

import re
from types import SimpleNamespace

import pytest

from gateway import problems
from gateway.app import create_app
from stockpot.errors import TooFrequent, Unavailable
from stockpot.process.settings import Settings
from tests.manual.pages import MANUAL, page, spans, value, words

API = page("api")
PREFIX = API.says("Routes are under `%s` and")
METHOD = "GET|POST|PUT|PATCH|DELETE"


def plain(path):
    """The pages name the parts of a path in their own words."""
    return re.sub(r"\{\w+\}|<\w+>", "{}", path)


@pytest.fixture(scope="module")
def openapi():
    return create_app(SimpleNamespace(store=None, settings=Settings.model_construct())).openapi()


@pytest.fixture(scope="module")
def routes(openapi):
    paths = openapi["paths"]
    return {f"{method.upper()} {plain(path)}": each for path in paths for method, each in paths[path].items()}


def query_of(operation):
    return {each["name"]: each["schema"] for each in operation.get("parameters", ()) if each["in"] == "query"}


def routes_in(text, prefix=""):
    """With their parameters. Reads "`GET /a?b=`, `/c`" and "`PUT`, `GET /a`"."""
    methods, is_used = [], False
    for method, path, query in re.findall(rf"`({METHOD})? ?(/[^`?]*)?(?:\?([^`]*))?`", text):
        if method:
            methods, is_used = [method] if is_used else [*methods, method], False
        for each in methods if path else ():
            is_used = True
            yield f"{each} {prefix}{plain(path)}", set(re.findall(r"(\w+)=", query))


def listed():
    found = {}
    paging = set(spans(API.says("† Newest first. Takes %s, which is")))
    for cell, purpose in (*API.section("Routes").table("Route"), *API.section("Runners").table("Route")):
        filters = {each.partition("=")[0] for each in spans("".join(re.findall(r"filters?: .*", purpose)))}
        for span_of_route, query in routes_in(cell, PREFIX):
            is_paged = f"{span_of_route.rpartition(PREFIX)[2]}` †" in cell
            found.setdefault(span_of_route, set()).update(query, paging | filters if is_paged else ())
    return found


def test_every_route_is_listed(routes):
    outside = dict(routes_in(API.says(f"Outside `{PREFIX}` are %s and the [console]")))

    assert listed().keys() | outside.keys() == routes.keys()


def test_every_parameter_is_listed(routes):
    assert listed() == {route: set(query_of(each)) for route, each in routes.items() if PREFIX in route}


def test_a_route_that_any_page_names_exists(routes):
    spanned = {span for each in MANUAL for span in spans(each.prose) if re.match(rf"({METHOD}) /", span)}
    named = {plain(span.partition("?")[0]) for span in spanned}
    of_a_runner = "GET " + page("agents").says("A runner answers `GET %s` and")

    assert named
    assert {each for each in named if not {each, each.replace(" ", f" {PREFIX}")} & routes.keys()} == {of_a_runner}


@pytest.mark.parametrize(
    ("route", "sentence"),
    [
        ("GET /api/v1/runs", "Takes `limit` (%s, at most %s)"),
        ("GET /api/v1/runs/{}/nodes/{}/items", "can also be `undone`; %s by default, %s at most"),
        ("GET /api/v1/runs/{}/events", "lastSeq}`; %s by default, %s at most"),
    ],
)
def test_the_size_of_a_page(routes, route, sentence):
    limit = query_of(routes[route])["limit"]

    assert [*map(value, API.says(sentence))] == [limit["default"], limit["maximum"]]


def test_starting_a_run_and_sending_a_command(routes):
    start, send = routes["POST /api/v1/runs"], routes["POST /api/v1/runs/{}/commands"]
    status, longest = API.says("`wait` holds the %s for up to %s,")

    assert status in start["responses"]
    assert value(longest) == query_of(start)["wait"]["maximum"]
    assert API.says("sends a [command](#commands) (%s)") in send["responses"]


@pytest.mark.parametrize(
    ("shape", "name", "sentence"),
    [
        ("Stored", "api", "Stores YAML or JSON, giving %s."),
        ("Preview", "api", "lays it out: %s |"),
        ("Identity", "api", "| the key's %s |"),
        ("Backend", "api", "agent backends, each with %s |"),
        ("NewRun", "api", "| Starts %s, where"),
        ("Events", "api", "events?afterSeq=&limit=` | %s;"),
        ("RetryPreview", "api", "retry-preview?version=&from=` | %s |"),
        ("NewCheckpoint", "api", "with an optional %s;"),
        ("Hooked", "webhooks", "| Answer, with %s if"),
        ("Runner", "api", "an agent run's runners: %s |"),
        ("Error", "api", "| `error` | %s |"),
        ("NodeSummary", "api", "| `nodes` | %s by top-level id"),
        ("Wait", "api", "| `waits` | %s;"),
        ("NewCommand", "api", "The body is %s."),
        ("Event", "api", "Each has %s."),
        ("ProblemDocument", "api", "an RFC 9457 document: %s."),
        ("Problem", "api", "`errors` lists each %s |"),
        ("File", "components", "A file travels through a recipe as %s."),
    ],
)
def test_the_fields_of_a_body(openapi, shape, name, sentence):
    assert words(page(name).says(sentence)) == openapi["components"]["schemas"][shape]["properties"].keys()


@pytest.mark.parametrize(
    ("name", "sentence", "error"),
    [
        ("api", "| %s | over the key's request rate", TooFrequent),
        ("api", "| %s | something that the gateway needs is down", Unavailable),
        ("waiting", "| the store cannot be written | %s;", Unavailable),
        ("monitoring", "`/readyz` gives %s with", Unavailable),
    ],
)
def test_a_status_that_a_healthy_gateway_does_not_give(name, sentence, error):
    assert int(page(name).says(sentence)) == problems._STATUSES[error]


def test_the_fields_of_a_run(openapi):
    fields = {field for cell, _ in API.table("Field") for field in spans(cell)}

    assert fields == openapi["components"]["schemas"]["Run"]["properties"].keys()
