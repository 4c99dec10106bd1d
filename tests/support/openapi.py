"""Small OpenAPI documents, and their operations sent by `http`."""

from activities.builtin.web.http import http
from stockpot import Context
from stockpot.components import component_of
from stockpot.openapi.reading import read_connector
from stockpot.openapi.requests import http_settings
from stockpot.values import dumps

SERVER = "https://api.example.com"
V2 = {"swagger": "2.0", "host": "api.example.com"}
V3 = {"openapi": "3.0.3", "servers": [{"url": SERVER}]}


def connector_of(paths, top=V3, url=None, **more):
    return read_connector("api", dumps({**top, "paths": paths, **more}).encode(), url)


def spec_of(*parameters, path="/things", method="post", top=V3, **operation):
    (spec,) = connector_of(
        {path: {method: {"operationId": "it", "parameters": parameters, **operation}}}, top
    ).components
    return spec


def parameter(name, location="query", **more):
    return {"name": name, "in": location, **more}


class _Files:
    def __init__(self):
        self._contents = []

    def add(self, name, content, content_type="application/octet-stream"):
        self._contents.append(content)
        return {"id": len(self._contents) - 1, "name": name, "size": len(content), "contentType": content_type}

    async def stream(self, file):
        async def pieces():
            yield self._contents[file["id"]]

        return pieces()


class Caller(Context):
    idempotency_key, _sender = "key", None

    def __init__(self, sender):
        self._sender, self.files = sender, _Files()

    def log(self, message, level="info"):
        pass

    async def call(self, operation, server, settings):
        """`server` always takes the place of the document's."""
        return await self.send(http_settings(operation.model_copy(update={"server": server}), settings))

    async def send(self, settings):
        return await http(**component_of(http).arguments(settings), ctx=self)
