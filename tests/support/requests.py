"""Requests as the gateway's code gets them, with no server."""

from fastapi import Request


def request_of(content, headers, method="POST", target="/"):
    async def receive():
        return {"type": "http.request", "body": content}

    path, _, query = target.encode().partition(b"?")
    raw = [(name.lower().encode(), value.encode("latin-1")) for name, value in headers.items()]
    scope = {"type": "http", "method": method, "path": path.decode(), "raw_path": path, "query_string": query}
    return Request(scope | {"headers": raw}, receive)
