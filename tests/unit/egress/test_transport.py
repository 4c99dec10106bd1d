"""What goes over the wire, against servers that are written by hand."""

import asyncio
import ssl
from contextlib import asynccontextmanager, suppress

import httpx
import pytest

from stockpot.egress.client import Egress, Policy
from tests.support.tls_proxy import SERVER_NAME, make_certificates

OK = b"HTTP/1.1 200 Fine\r\nContent-Length: 2\r\n\r\nhi"


async def to_loopback(host, port):
    return ["127.0.0.1"]


@asynccontextmanager
async def wire(answer, *, until=b"\r\n\r\n", tls=None):
    """Gives a client, the server's port, and what each connection sent. With no answer, the server keeps silent."""
    heard = []

    async def serve(reader, writer):
        with suppress(asyncio.IncompleteReadError, OSError):
            heard.append(await reader.readuntil(until))
            if answer is None:
                await reader.read()
            else:
                writer.write(answer)
        writer.close()

    async with (
        await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server,
        Egress(Policy.parse("127.0.0.1"), to_loopback) as egress,
    ):
        yield egress.client(), server.sockets[0].getsockname()[1], heard


async def pieces(*chunks):
    for chunk in chunks:
        yield chunk


async def test_a_request_goes_as_it_was_written():
    async with wire(OK, until=b"body") as (client, port, heard):
        url = f"http://cook:pw@bücher.test:{port}/a%2Fb/%7E?q=1%2B1&q=%zz#part"
        response = await client.post(url, headers={"X-Name": "é".encode()}, content=b"body")

    head, _, body = heard[0].decode().partition("\r\n\r\n")
    first, *headers = head.split("\r\n")
    assert (first, body) == ("POST /a%2Fb/%7E?q=1%2B1&q=%zz HTTP/1.1", "body")
    assert {f"Host: xn--bcher-kva.test:{port}", "Authorization: Basic Y29vazpwdw==", "X-Name: é"} <= set(headers)
    assert "content-type" not in head.lower()
    assert (response.reason_phrase, response.text) == ("Fine", "hi")


@pytest.mark.parametrize("method", ["GET", "POST", "DELETE"])
@pytest.mark.parametrize("content", [None, b"body"])
@pytest.mark.parametrize("left_out", [None, "Accept", "Accept-Encoding", "User-Agent"])
async def test_no_header_is_made_up(method, content, left_out):
    async with wire(OK) as (client, port, heard):
        request = client.build_request(method, f"http://127.0.0.1:{port}", content=content)
        if left_out:
            del request.headers[left_out]
        await client.send(request)

    sent = {line.partition(":")[0].lower() for line in heard[0].decode().strip().split("\r\n")[1:]}
    assert sent - {"content-length"} == set(request.headers) - {"content-length"}


async def test_a_stream_of_unknown_length_is_sent_in_chunks():
    async with wire(OK, until=b"0\r\n\r\n") as (client, port, heard):
        await client.post(f"http://127.0.0.1:{port}", content=pieces(b"a", b"bc"))

    assert heard[0].lower().count(b"transfer-encoding: chunked") == 1
    assert heard[0].endswith(b"\r\n\r\n1\r\na\r\n2\r\nbc\r\n0\r\n\r\n")


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize(
    "headers", [{"Content-Length": "1"}, {"Content-Length": "9"}, {"Content-Length": "x"}, {"A: b": "c"}, {"A": "b\nc"}]
)
async def test_a_header_cannot_move_the_end_of_a_request(headers, is_streamed):
    async with wire(None) as (client, port, _):
        with pytest.raises(httpx.LocalProtocolError):
            await client.post(
                f"http://127.0.0.1:{port}", headers=headers, content=pieces(b"ab") if is_streamed else b"ab"
            )


@pytest.mark.parametrize("answer", [b"", b"soup\r\n\r\n", OK[:-1], None])
async def test_a_broken_answer_is_one_try_and_its_error_holds_no_query(answer):
    async with wire(answer) as (client, port, heard):
        with pytest.raises(httpx.TransportError) as failure:
            await client.get(f"http://127.0.0.1:{port}/?token=hush", timeout=0.5 if answer is None else None)

    assert len(heard) == 1
    assert "hush" not in str(failure.value)


async def test_a_certificate_is_checked_against_the_name(tmp_path, monkeypatch):
    make_certificates(tmp_path)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")
    async with wire(OK, tls=tls) as (client, port, _):
        with pytest.raises(httpx.ConnectError, match="certificate verify failed"):
            await client.get(f"https://{SERVER_NAME}:{port}")

    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    async with wire(OK, tls=tls) as (client, port, _):
        assert (await client.get(f"https://{SERVER_NAME}:{port}")).text == "hi"
        with pytest.raises(httpx.ConnectError, match="mismatch"):
            await client.get(f"https://other.test:{port}")
