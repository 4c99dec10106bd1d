import pytest

from activities.builtin.web.http import http
from stockpot import Context
from stockpot.components import component_of
from stockpot.errors import NotFound


class _Files:
    def __init__(self):
        self.contents = {}

    def add(self, name, content, content_type="text/plain"):
        self.contents[id := f"f{len(self.contents)}"] = content
        return {"id": id, "name": name, "size": len(content), "contentType": content_type}

    async def stream(self, file):
        if file["id"] not in self.contents:
            raise NotFound("There is no such file.")

        async def pieces(content):
            yield content[:2]
            yield content[2:]

        return pieces(self.contents[file["id"]])


class _Node(Context):
    """An `http` node with real connections. Each call of it is the next attempt."""

    idempotency_key, attempt, _sender = "key", 0, None

    def __init__(self, sender):
        self._sender, self.files, self.notes = sender, _Files(), {}

    async def __call__(self, url, **settings):
        self.attempt += 1
        return await http(**component_of(http).arguments({"url": url, **settings}), ctx=self)

    def log(self, message, level="info"):
        pass

    async def _note(self, name, value):
        self.notes[name] = value

    async def _notes(self):
        return dict(self.notes)

    async def _forget_notes(self):
        self.notes.clear()


@pytest.fixture
def node(egress):
    return _Node(egress.sender)
