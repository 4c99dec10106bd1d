import asyncio

import httpx
import pytest

from stockpot.egress import web
from stockpot.egress.client import Egress, Policy


async def streamed():
    yield b"body"


@pytest.mark.parametrize("method", ["GET", "POST", "DELETE"])
@pytest.mark.parametrize("content", [None, b"", b"body", streamed])
@pytest.mark.parametrize(
    "headers", [{}, {b"accept": b"text/csv", b"HOST": b"other", b"X-A": "é".encode()}, {b"content-length": b"4"}]
)
async def test_a_request_is_the_one_that_a_client_would_build(method, content, headers):
    url, content = httpx.URL("http://cook@bücher.test:8080/a?b"), content() if callable(content) else content
    async with Egress(Policy()) as egress:
        theirs = egress.client().build_request(method, url, headers=headers, content=content)
    ours = web.request(method, url, headers, content)

    assert (ours.method, ours.url, ours.headers.raw) == (theirs.method, theirs.url, theirs.headers.raw)
    assert type(ours.stream) is type(theirs.stream)
    if isinstance(ours.stream, httpx.ByteStream):
        assert ours.content == theirs.content


async def test_exchanges_of_different_clients_share_a_connection():
    connections = []

    async def serve(reader, writer):
        connections.append(writer)
        while line := await reader.readline():
            if line == b"\r\n":
                writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server, Egress(Policy.parse("127.0.0.1")) as egress:
        url = httpx.URL(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        for _ in range(3):
            async with web.exchange(egress.client(), web.request("GET", url, {})) as response:
                assert await web.read_text(response) == "hi"

    assert len(connections) == 1
