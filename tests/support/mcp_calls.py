"""A gateway's `/mcp` as plain JSON-RPC, with none of the SDK's models."""

import json

from tests.support.api import expect

ACCEPT = {"accept": "application/json, text/event-stream"}


def message(method, id=1, **params):
    return {"jsonrpc": "2.0", "id": id, "method": method, "params": params}


class Mcp:
    def __init__(self, api, **query):
        self._api, self._query, self.url = api, query, f"{api.url}/mcp"

    def post(self, body, headers=None, **options):
        return self._api.post(self.url, json=body, params=self._query, headers=ACCEPT | (headers or {}), **options)

    def ask(self, method, **params):
        reply = expect(200, self.post(message(method, **params)))
        assert "result" in reply, reply
        return reply["result"]

    def tools(self):
        return {tool["name"]: tool for tool in self.ask("tools/list")["tools"]}

    def call(self, tool, /, **arguments):
        return self._content(tool, arguments, is_error=False)

    def error(self, tool, /, **arguments):
        return self._content(tool, arguments, is_error=True)

    def _content(self, tool, arguments, *, is_error):
        result = self.ask("tools/call", name=tool, arguments=arguments)
        assert result.get("isError", False) == is_error, result
        assert [json.loads(each["text"]) for each in result["content"]] == [result["structuredContent"]]
        return result["structuredContent"]
