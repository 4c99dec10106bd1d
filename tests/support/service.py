"""An outside service, scripted by the test and served on loopback."""

import json
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


@dataclass
class Request:
    method: str
    target: str
    headers: dict
    body: bytes

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Reply:
    """A body of bytes goes as it is, an iterator of bytes a piece at a time, and anything else as JSON."""

    body: object = None
    status: int = 200
    headers: dict = field(default_factory=dict)


class _Server(ThreadingHTTPServer):
    request_queue_size = 512

    def handle_error(self, request, client_address):
        """Clients that leave early are part of the tests."""


class Service:
    def __init__(self):
        self.requests = []
        self._routes = {}
        service = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                headers = {name.lower(): value for name, value in self.headers.items()}
                service._answer(self, Request(self.command, self.path, headers, body))

            do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = answer

            def log_message(self, *args):
                pass

        self._server = _Server(("127.0.0.1", 0), Handler)
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def on(self, path, *replies):
        """Answer with each in turn, and with the last from then on. A function is called with the request."""
        self._routes[path] = list(replies)
        return self.url + path

    def to(self, path):
        return [request for request in self.requests if request.path == path]

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, handler, request):
        self.requests.append(request)
        replies = self._routes.get(request.path) or self._routes.get("*") or [Reply({"error": "no route"}, 404)]
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        reply = reply(request) if callable(reply) else reply
        reply = reply if isinstance(reply, Reply) else Reply(reply)
        body, headers = reply.body, reply.headers
        if not isinstance(body, bytes) and not hasattr(body, "__next__"):
            body, headers = json.dumps(body).encode(), {"content-type": "application/json", **headers}
        if isinstance(body, bytes):
            body, headers = [body], {"content-length": str(len(body)), **headers}
        handler.send_response(reply.status)
        for name, value in headers.items():
            handler.send_header(name, value)
        handler.end_headers()
        for chunk in () if request.method == "HEAD" else body:
            handler.wfile.write(chunk)
