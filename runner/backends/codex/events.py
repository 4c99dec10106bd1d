"""Codex's notifications and requests, in the words that every backend uses."""

from dataclasses import dataclass
from pathlib import Path

from runner.backends.base import Host
from runner.backends.codex.failures import describe, failure_kind
from runner.backends.codex.rpc import RpcError
from stockpot.values import Json

_APPROVALS = {"item/commandExecution/requestApproval": "command", "item/fileChange/requestApproval": "file_change"}
_REMEMBERED = 2**16


@dataclass
class _Call:
    fields: dict[str, Json]
    streamed: int = 0
    first_streamed: str = ""


class Translator:
    def __init__(self, host: Host, workspace: Path) -> None:
        self._host = host
        self._workspace = workspace
        self._calls: dict[str, _Call] = {}

    def notified(self, method: str, params: Json, *, own_thread: bool) -> None:
        """Sub-agents have threads of their own. What they do is reported, but what they say is not the answer."""
        match method:
            case "item/started":
                self._started(params["item"])
            case "item/completed" if params["item"]["type"] == "agentMessage":
                if own_thread and params["item"]["text"]:
                    self._host.emit("assistant_message", text=params["item"]["text"])
            case "item/completed":
                self._completed(params["item"])
            case "item/commandExecution/outputDelta" if call := self._calls.get(params["itemId"]):
                call.first_streamed += params["delta"][: _REMEMBERED - len(call.first_streamed)]
                call.streamed += len(params["delta"])
                self._output(call, params["delta"])
            case "error":
                error, retries = params["error"], params["willRetry"]
                self._host.emit("error", message=describe(error), willRetry=retries, failureKind=failure_kind(error))
            case "thread/tokenUsage/updated" if own_thread:
                self._host.emit("backend_status", status="usage", usage=params["tokenUsage"]["total"])

    async def asked(self, method: str, params: Json) -> Json:
        if method not in _APPROVALS:
            raise RpcError(f"Stockpot does not answer `{method}`.")
        call = self._calls.get(params["itemId"])
        known = call.fields if call else {"callId": params["itemId"], "tool": _APPROVALS[method]}
        asked = {key: params[key] for key in ("command", "reason") if params.get(key)}
        return {"decision": "accept" if await self._host.approve(**known | asked) else "decline"}

    def fail_open_calls(self) -> None:
        while self._calls:
            self._host.emit("tool_call", status="failed", **self._calls.pop(next(iter(self._calls))).fields)

    def _started(self, item: Json) -> None:
        if item["id"] not in self._calls and (fields := self._describe(item)):
            self._calls[item["id"]] = _Call({"callId": item["id"], **fields})
            self._host.emit("tool_call", status="started", callId=item["id"], **fields)

    def _completed(self, item: Json) -> None:
        self._started(item)
        if not (call := self._calls.pop(item["id"], None)):
            return
        self._rest_of_the_output(call, item.get("aggregatedOutput") or "")
        status = item["status"] if item.get("status") in ("failed", "declined") else "completed"
        code = {} if item.get("exitCode") is None else {"exitCode": item["exitCode"]}
        self._host.emit("tool_call", status=status, **call.fields | (self._describe(item) or {}), **code)

    def _rest_of_the_output(self, call: _Call, whole: str) -> None:
        """Codex starts to stream a moment after the command does, so its first words are only in the final text."""
        if not call.streamed:
            self._output(call, whole)
            return
        at = len(whole) - call.streamed
        if at < 0 or not whole.startswith(call.first_streamed, at):
            at = whole.find(call.first_streamed)
        if at >= 0:
            self._output(call, whole[:at], earlier=True)
            if call.streamed <= _REMEMBERED:
                self._output(call, whole[at + call.streamed :])

    def _output(self, call: _Call, text: str, **more: Json) -> None:
        if text:
            self._host.emit("command_output", callId=call.fields["callId"], text=text, **more)

    def _describe(self, item: Json) -> dict[str, Json] | None:
        match item["type"]:
            case "commandExecution":
                return {"tool": "command", "command": item["command"]}
            case "fileChange":
                return {"tool": "file_change", "paths": [self._relative(each["path"]) for each in item["changes"]]}
            case "mcpToolCall":
                return {"tool": "mcp", "title": f"{item['server']}.{item['tool']}"}
            case "webSearch":
                return {"tool": "web_search", "title": item["query"]}
        return None

    def _relative(self, path: str) -> str:
        return path.removeprefix(f"{self._workspace}/")
