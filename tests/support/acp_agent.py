"""An ACP agent to test against: `python tests/support/acp_agent.py`.

It answers `you said: <text>`, unless the text is one of these:

    run COMMAND    runs it in a shell, with cumulative output
    ask COMMAND    the same, once it has permission
    edit PATH      writes that file
    wait           holds the turn until a further prompt or a cancel
    history        says all the prompts of this session
    stop REASON    ends the turn with that stop reason
    unauthorized   answers with ACP's error for a missing login
    crash          exits
"""

import asyncio
import json
import os
import sys
import uuid
from pathlib import Path
from typing import Any

import acp
from acp import schema


def _text(text: str) -> schema.TextContentBlock:
    return schema.TextContentBlock(type="text", text=text)


class ScriptedAgent:
    def __init__(self) -> None:
        self._sessions = Path(os.environ["XDG_DATA_HOME"]) / "scripted-agent"
        self._sessions.mkdir(parents=True, exist_ok=True)
        self._turn: asyncio.Task[str] | None = None
        self._steered = asyncio.Event()

    def on_connect(self, client: acp.Client) -> None:
        self._client = client

    async def initialize(self, **_: Any) -> acp.InitializeResponse:
        capabilities = schema.AgentCapabilities(load_session="--forgetful" not in sys.argv)
        return acp.InitializeResponse(protocol_version=acp.PROTOCOL_VERSION, agent_capabilities=capabilities)

    async def new_session(self, **_: Any) -> acp.NewSessionResponse:
        self._session, self._history = uuid.uuid4().hex, []
        return acp.NewSessionResponse(session_id=self._session)

    async def load_session(self, session_id: str, **_: Any) -> acp.LoadSessionResponse:
        self._session, self._history = session_id, json.loads((self._sessions / session_id).read_text())
        for text in self._history:
            await self._say(f"replayed: {text}")
        return acp.LoadSessionResponse()

    async def prompt(self, prompt: list[schema.TextContentBlock], **_: Any) -> acp.PromptResponse:
        text = prompt[0].text
        busy = self._turn is not None and not self._turn.done()
        if busy and "--busy" in sys.argv:
            raise acp.RequestError.invalid_request({"details": "one prompt at a time"})
        self._history.append(text)
        (self._sessions / self._session).write_text(json.dumps(self._history))
        if busy:
            self._steered.set()
        else:
            self._steered.clear()
            self._turn = asyncio.create_task(self._act(text))
        turn = self._turn
        await asyncio.wait([turn])
        return acp.PromptResponse(stop_reason="cancelled" if turn.cancelled() else turn.result())

    async def cancel(self, **_: Any) -> None:
        """Like real agents, it leaves its command running."""
        if self._turn:
            self._turn.cancel()

    async def _act(self, text: str) -> str:
        match text.split(" ", 1):
            case ["run" | "ask" as verb, command]:
                await self._say("on it")
                await self._run(command, asks=verb == "ask")
                await self._say("done")
            case ["edit", path]:
                Path(path).write_text("edited\n")
                diff = schema.FileEditToolCallContent(type="diff", path=str(Path(path).absolute()), new_text="edited\n")
                await self._start(uuid.uuid4().hex, title="Edit", kind="edit", status="completed", content=[diff])
            case ["wait"]:
                await self._steered.wait()
                await self._say(f"steered: {self._history[-1]}")
            case ["history"]:
                await self._say(", ".join(self._history))
            case ["stop", reason]:
                return reason
            case ["unauthorized"]:
                raise acp.RequestError.auth_required()
            case ["crash"]:
                print("the agent fell over", file=sys.stderr, flush=True)
                os._exit(9)
            case _:
                await self._say(f"you said: {text}")
        return "end_turn"

    async def _run(self, command: str, asks: bool) -> None:
        call = uuid.uuid4().hex
        await self._start(call, title="Shell", kind="execute", raw_input={"command": command})
        if asks and not await self._permitted(call):
            await self._progress(call, "failed", "")
            return
        process = await asyncio.create_subprocess_shell(
            command, stdin=asyncio.subprocess.DEVNULL, stdout=asyncio.subprocess.PIPE
        )
        output = ""
        async for line in process.stdout:
            output += line.decode()
            await self._progress(call, "in_progress", output)
        await self._progress(call, "failed" if await process.wait() else "completed", output)

    async def _permitted(self, call: str) -> bool:
        kinds = ("allow_always", "allow_once", "reject_once")
        options = [schema.PermissionOption(option_id=kind, name=kind, kind=kind) for kind in kinds]
        answer = await self._client.request_permission(
            session_id=self._session, tool_call=schema.ToolCallUpdate(tool_call_id=call), options=options
        )
        return getattr(answer.outcome, "option_id", None) == "allow_once"

    async def _say(self, text: str) -> None:
        for chunk in (text[:3], text[3:]):
            await self._send(schema.AgentMessageChunk(session_update="agent_message_chunk", content=_text(chunk)))

    async def _start(self, call: str, **fields: Any) -> None:
        await self._send(schema.ToolCallStart(session_update="tool_call", tool_call_id=call, **fields))

    async def _progress(self, call: str, status: str, output: str) -> None:
        content = [schema.ContentToolCallContent(type="content", content=_text(output))]
        await self._send(
            schema.ToolCallProgress(
                session_update="tool_call_update", tool_call_id=call, status=status, content=content
            )
        )

    async def _send(self, update: Any) -> None:
        await self._client.session_update(session_id=self._session, update=update)


if __name__ == "__main__":
    asyncio.run(acp.run_agent(ScriptedAgent()))
