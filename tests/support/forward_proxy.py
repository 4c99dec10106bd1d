"""A forward proxy on loopback. Whatever host it is asked for, it connects to that port of 127.0.0.1."""

import asyncio
from base64 import b64encode
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit


@asynccontextmanager
async def forward_proxy(credentials=None):
    """Gives its port, and the first line of each request that it let through."""
    heard = []
    password = credentials and b"Proxy-Authorization: Basic " + b64encode(credentials.encode())

    async def serve(reader, writer):
        first, *headers = (await reader.readuntil(b"\r\n\r\n")).split(b"\r\n")
        if password and password not in headers:
            writer.write(b"HTTP/1.1 407 No\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
            writer.close()
            return
        method, url, _ = first.decode().split()
        heard.append(f"{method} {url}")
        parts = urlsplit(f"//{url}" if method == "CONNECT" else url)
        from_server, to_server = await asyncio.open_connection("127.0.0.1", parts.port)
        if method == "CONNECT":
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        else:
            first = first.replace(f"http://{parts.netloc}".encode(), b"")
            to_server.write(b"\r\n".join([first, *(each for each in headers if each != password)]))
        await asyncio.gather(_copy(reader, to_server), _copy(from_server, writer))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], heard


async def _copy(reader, writer):
    with suppress(OSError):
        while chunk := await reader.read(65_536):
            writer.write(chunk)
    writer.close()
