from base64 import b64encode

import pytest
from pydantic import TypeAdapter

from stockpot.connections.definitions import Definition
from stockpot.connections.keeper import Connection, User
from stockpot.connections.sending import Connected
from stockpot.errors import ComponentError
from tests.support.service import Reply, Service

KEY = "made/up key+4711"
OAUTH = {
    "type": "oauth2",
    "grant": "client_credentials",
    "tokenUrl": "https://a.test",
    "clientId": "c",
    "clientSecret": "s",
}
TYPES = {
    "bearer": {"type": "bearer", "token": "made-up-4711"},
    "basic": {"type": "basic", "username": "zoë", "password": KEY},
    "header": {"type": "header", "name": "X-Key", "value": KEY},
    "query": {"type": "query", "name": "key", "value": KEY},
    "oauth2": OAUTH,
    "aws": {"type": "aws", "accessKeyId": "ID", "secretAccessKey": KEY, "region": "eu-west-1", "service": "sqs"},
}


class Tokens:
    """It has a new one for each that is rejected."""

    def __init__(self):
        self.number, self.good = 1, []

    async def accepted(self, connection, token):
        self.good.append(token)

    async def access_token(self, connection, user, *, rejected=None):
        self.number += rejected is not None
        return f"access-token-{self.number}"


@pytest.fixture
def other():
    yield (service := Service())
    service.close()


@pytest.fixture
def connect(node, service):
    def connect(type, **more):
        definition = TypeAdapter(Definition).validate_python({"baseUrl": f"{service.url}/v1", **TYPES[type], **more})
        node.concealed, node.tokens = [], Tokens()
        connected = Connected(
            Connection("t", "shop", definition), node.tokens, User("r", "n"), node._sender, node.concealed.extend
        )

        async def found(name):
            return connected

        node._connected = found
        return lambda url, **settings: node(url, connection="shop", **settings)

    return connect


def has_credential(request):
    return "key=" in request.target or not request.headers.keys().isdisjoint({"authorization", "x-key", "x-amz-date"})


@pytest.mark.parametrize(
    ("type", "target", "headers"),
    [
        ("bearer", "/v1/pets?key=old&a=1", {"authorization": "Bearer made-up-4711"}),
        ("basic", "/v1/pets?key=old&a=1", {"authorization": "Basic " + b64encode(f"zoë:{KEY}".encode()).decode()}),
        ("header", "/v1/pets?key=old&a=1", {"x-key": KEY}),
        ("query", "/v1/pets?a=1&key=made%2Fup%20key%2B4711", {}),
        ("oauth2", "/v1/pets?key=old&a=1", {"authorization": "Bearer access-token-1"}),
    ],
)
async def test_the_credential_replaces_what_the_node_wrote_in_its_place(connect, service, type, target, headers):
    service.on("*", {})

    await connect(type)("/pets?key=old", query={"a": 1}, headers={"authorization": "a", "x-key": "b", "Host": "c.test"})

    [request] = service.requests
    assert request.target == target
    assert request.headers.items() >= {**headers, "host": f"127.0.0.1:{service.port}"}.items()


@pytest.mark.parametrize("type", TYPES)
async def test_a_url_at_another_origin_is_denied_unless_that_is_among_the_hosts(connect, other, type):
    url = other.on("/pets", {})

    with pytest.raises(ComponentError, match=f"may not go to {other.url}. .* `hosts`") as denied:
        await connect(type)(url)
    assert (denied.value.code, denied.value.retry, other.requests) == ("connection_denied", False, [])

    await connect(type, hosts=[f"127.0.0.1:{other.port}"])(url)
    assert has_credential(other.requests[0])


@pytest.mark.parametrize("type", TYPES)
async def test_redirects_and_pages_have_the_credential_only_at_its_own_origin(connect, service, other, type):
    def to(url, header="location", status=307):
        """With the query that it was sent."""
        return lambda request: Reply([1], status, {header: url.format(request.target.partition("?")[2])})

    service.on("/v1/a", to("/v1/b?{}"))
    service.on("/v1/b", to(other.url + "/c?{}"))
    other.on("/c", to(f"<{service.url}/v1/d>; rel=next", "link", 200))
    service.on("/v1/d", to(f"<{other.url}/e?{{}}>; rel=next", "link", 200))
    other.on("/e", [2])

    assert await connect(type)("a", paginate={}) == [1, 1, 2]
    assert [has_credential(each) for each in service.requests] == [True] * 3
    assert [has_credential(each) for each in other.requests] == [False] * 2
    assert service.requests[1].target.count("key=") == (type == "query")


@pytest.mark.parametrize("type", ["bearer", "oauth2"])
async def test_a_redirect_that_would_carry_the_token_in_its_url_is_denied(connect, service, other, type):
    service.on("*", lambda asked: Reply({}, 302, {"location": f"{other.url}/{asked.headers['authorization'][7:]}"}))

    with pytest.raises(ComponentError, match="has its credential in it") as denied:
        await connect(type)("a")
    assert (denied.value.code, other.requests) == ("connection_denied", [])


async def test_after_a_401_the_request_is_sent_once_more_with_a_new_token(connect, node, service):
    service.on("*", Reply({}, 401), {"ok": True}, Reply({}, 401))
    send = connect("oauth2")

    assert await send("a", body=node.files.add("a.txt", b"soup")) == {"ok": True}
    with pytest.raises(ComponentError, match="answered 401"):
        await send("a")

    sent = [(each.headers["authorization"][-1], each.body) for each in service.requests]
    assert sent == [("1", b"soup"), ("2", b"soup"), ("2", b""), ("3", b"")]
    assert node.concealed == ["access-token-1", "access-token-2", "access-token-3"]
    assert node.tokens.good == ["access-token-2"]


@pytest.mark.parametrize(
    ("type", "fields", "concealed"),
    [
        ("basic", {"username": "key-as-the-username", "password": "X"}, {"key-as-the-username"}),
        ("basic", {"username": "someone@example.com", "password": "soup"}, {"soup"}),
        ("header", {"value": "Token made-up"}, {"made-up", "Token made-up"}),
    ],
)
def test_what_is_masked_is_the_secret_part_and_no_innocent_text(connect, node, type, fields, concealed):
    connect(type, **fields)

    assert set(node.concealed[type == "basic" :]) == concealed


async def test_a_relative_url_without_a_connection_is_told_what_it_lacks(node):
    with pytest.raises(ComponentError, match="name a `connection`"):
        await node("/pets")
