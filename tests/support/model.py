"""A model for the real Codex to talk to: scripted by the test, served on loopback, and needing no credential."""

import json
import uuid
from collections import deque
from collections.abc import Callable
from threading import Event
from typing import Any

from tests.support.service import Reply, Service

Scripted = Callable[[], Reply]

_FEATURES_THAT_GO_ONLINE = (
    "api_key_cyber_access_programs",
    "api_key_model_discovery",
    "apps",
    "browser_use",
    "computer_use",
    "daemon_auto_start",
    "image_generation",
    "in_app_updates",
    "memories",
    "plugin_discovery_prefetch",
    "plugin_sharing",
    "plugins",
    "remote_plugin",
    "shell_snapshot",
    "skill_mcp_dependency_install",
    "system_proxy_fallback",
    "tool_suggest",
    "unbounded_connection_retries",
    "workspace_dependencies",
)


class Model:
    def __init__(self) -> None:
        self.service = Service()
        self._replies: deque[Scripted] = deque()
        self.service.on("/v1/responses", lambda request: self._next())

    def script(self, *replies: Scripted) -> None:
        """Each answers one request. Once they are used up, the model says "done"."""
        self._replies.extend(replies)

    def busy_until_told(self, text: str) -> Scripted:
        """Keeps the turn going until a steer is heard. Codex may drop the reply that a steer overtakes."""

        def reply() -> Reply:
            if text in json.dumps(self.requests[-1]["input"]):
                return self._next()
            self._replies.appendleft(reply)
            return run("sleep 0.2")()

        return reply

    @property
    def requests(self) -> list[dict[str, Any]]:
        return [request.json for request in self.service.to("/v1/responses") if request.method == "POST"]

    def profile(self) -> dict[str, Any]:
        """An entry for the backends file, under which Codex makes no connection beyond this model."""
        url = self.service.url
        provider = {
            "name": "mock",
            "base_url": f"{url}/v1",
            "wire_api": "responses",
            "requires_openai_auth": False,
            "supports_websockets": False,
            "request_max_retries": 0,
            "stream_max_retries": 0,
        }
        config = {
            "model": "gpt-5.5",
            "model_provider": "mock",
            "model_providers": {"mock": provider},
            "chatgpt_base_url": f"{url}/chatgpt/",
            "openai_base_url": f"{url}/openai/",
            "check_for_update_on_startup": False,
            "web_search": "disabled",
            "cli_auth_credentials_store": "file",
            "mcp_oauth_credentials_store": "file",
            "allow_login_shell": False,
            "analytics": {"enabled": False},
            "feedback": {"enabled": False},
            "otel": {"exporter": "none", "trace_exporter": "none", "metrics_exporter": "none"},
            "features": dict.fromkeys(_FEATURES_THAT_GO_ONLINE, False),
        }
        return {"adapter": "codex", "config": config, "env": {"CODEX_INTERNAL_APP_SERVER_REMOTE_CONTROL_DISABLED": "1"}}

    def close(self) -> None:
        self.service.close()

    def _next(self) -> Reply:
        try:
            reply = self._replies.popleft()
        except IndexError:
            reply = say("done")
        return reply()


def say(text: str) -> Scripted:
    def reply() -> Reply:
        message = {"type": "message", "role": "assistant", "id": f"msg_{uuid.uuid4().hex}"}
        return _stream(
            {"type": "response.output_item.added", "item": {**message, "content": []}},
            {"type": "response.output_text.delta", "delta": text},
            _done({**message, "content": [{"type": "output_text", "text": text}]}),
        )

    return reply


def run(cmd: str, **more: Any) -> Scripted:
    """`more` holds further arguments of Codex's `exec_command`, such as `yield_time_ms`."""
    return _call(type="function_call", name="exec_command", arguments=json.dumps({"cmd": cmd, **more}))


def edit(path: str, content: str) -> Scripted:
    added = "".join(f"+{line}\n" for line in content.splitlines())
    patch = f"*** Begin Patch\n*** Add File: {path}\n{added}*** End Patch\n"
    return _call(type="custom_tool_call", name="apply_patch", input=patch)


def use_tool(server: str, tool: str, **arguments: Any) -> Scripted:
    """Of an MCP server."""
    return _call(type="function_call", namespace=f"mcp__{server}", name=tool, arguments=json.dumps(arguments))


def fail(status: int) -> Scripted:
    return lambda: Reply({"error": {"message": f"The scripted model answers {status}."}}, status)


def held(event: Event, reply: Scripted) -> Scripted:
    def later() -> Reply:
        event.wait()
        return reply()

    return later


def _call(**item: str) -> Scripted:
    return lambda: _stream(_done({**item, "call_id": f"call_{uuid.uuid4().hex}"}))


def _done(item: dict[str, Any]) -> dict[str, Any]:
    return {"type": "response.output_item.done", "item": item}


def _stream(*events: dict[str, Any]) -> Reply:
    frames = [*events, {"type": "response.completed", "response": {"id": "r"}}]
    body = "".join(f"data: {json.dumps(frame)}\n\n" for frame in frames)
    return Reply(body.encode(), headers={"content-type": "text/event-stream"})
