"""An ACP agent's updates and requests, in the words that every backend uses."""

import asyncio
from dataclasses import dataclass, field

from acp import schema

from runner.backends.base import Setup
from stockpot.values import Json

_TOOLS = {"execute": "command", "edit": "file_change", "delete": "file_change", "move": "file_change"}
_LONGEST_MESSAGE = 2**20
_OVERLAP = 256

_ToolUpdate = schema.ToolCallStart | schema.ToolCallProgress | schema.ToolCallUpdate


@dataclass
class _Call:
    fields: dict[str, Json] = field(default_factory=dict)
    declined: bool = False
    over: bool = False
    length: int = 0
    ending: str = ""

    def new_in(self, output: str) -> str:
        """Each update has all the output so far, or its end once the agent finds it too long."""
        if output[: self.length].endswith(self.ending) and len(output) >= self.length:
            seen = self.length
        else:
            at = output.rfind(self.ending)
            seen = at + len(self.ending) if at >= 0 else 0
        self.length, self.ending = len(output), output[-_OVERLAP:]
        return output[seen:]


class Translator:
    """The client's side of the protocol. It offers no files and no terminals, so the agent uses its own."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._host = setup.host
        self._in_turn = False
        self._may_ask = False
        self._calls: dict[str, _Call] = {}
        self._questions: set[asyncio.Task[bool]] = set()
        self._message = ""
        self._message_id: str | None = None
        self.heard = False
        """Whether the agent has responded to the latest turn's text."""

    def begin_turn(self) -> None:
        self._in_turn = self._may_ask = True

    def end_turn(self) -> None:
        self.drop_questions()
        self.end_message()
        for call in self._calls.values():
            self._finish(call, "failed")
        self._calls.clear()
        self._in_turn = False

    def end_message(self) -> None:
        if self._message.strip():
            self._host.emit("assistant_message", text=self._message)
        self._message = ""

    def drop_questions(self) -> None:
        self._may_ask = False
        for question in self._questions:
            question.cancel()

    async def session_update(self, session_id: str, update: object, **_: Json) -> None:
        # Loading a session replays its history, which the run already has.
        if not self._in_turn:
            return
        match update:
            case schema.AgentMessageChunk(content=schema.TextContentBlock(text=text)):
                if update.message_id != self._message_id or len(self._message) > _LONGEST_MESSAGE:
                    self.end_message()
                self._message_id = update.message_id
                self._message += text
            case schema.ToolCallStart() | schema.ToolCallProgress():
                self._progress(update)
            case schema.AgentThoughtChunk() | schema.UserMessageChunk():
                self.end_message()
            case schema.UsageUpdate():
                usage = update.model_dump(mode="json", include={"used", "size", "cost"}, exclude_none=True)
                self._host.emit("backend_status", status="usage", usage=usage)
                return
            case _:
                return
        self.heard = True

    async def request_permission(
        self, session_id: str, tool_call: schema.ToolCallUpdate, options: list[schema.PermissionOption], **_: Json
    ) -> schema.RequestPermissionResponse:
        if self._may_ask:
            call = self._call(tool_call)
            approved = True if self._setup.policy.approval == "never" else await self._ask(call)
            call.declined = not approved
            if approved is not None and (chosen := self._choose(options, approved)):
                return schema.RequestPermissionResponse(
                    outcome=schema.AllowedOutcome(outcome="selected", option_id=chosen.option_id)
                )
        return schema.RequestPermissionResponse(outcome=schema.DeniedOutcome(outcome="cancelled"))

    async def _ask(self, call: _Call) -> bool | None:
        """None if the turn ends first."""
        question = asyncio.create_task(self._host.approve(**call.fields))
        self._questions.add(question)
        try:
            await asyncio.wait([question])
            return None if question.cancelled() else question.result()
        finally:
            question.cancel()
            self._questions.discard(question)

    def _choose(self, options: list[schema.PermissionOption], approved: bool) -> schema.PermissionOption | None:
        kinds = ("allow_once", "allow_always") if approved else ("reject_once", "reject_always")
        return next((option for kind in kinds for option in options if option.kind == kind), None)

    def _progress(self, update: _ToolUpdate) -> None:
        call = self._call(update)
        output = "".join(
            part.content.text
            for part in update.content or []
            if isinstance(part, schema.ContentToolCallContent) and isinstance(part.content, schema.TextContentBlock)
        )
        if output and call.fields["tool"] == "command" and (text := call.new_in(output)):
            self._host.emit("command_output", callId=update.tool_call_id, text=text)
        if update.status in ("completed", "failed"):
            self._finish(call, update.status)

    def _call(self, update: _ToolUpdate) -> _Call:
        """An update has only the fields that changed."""
        is_new = update.tool_call_id not in self._calls
        call = self._calls.setdefault(update.tool_call_id, _Call({"callId": update.tool_call_id, "tool": "other"}))
        paths = [each.path for each in update.locations or []]
        paths += [each.path for each in update.content or [] if isinstance(each, schema.FileEditToolCallContent)]
        command = update.raw_input.get("command") if isinstance(update.raw_input, dict) else None
        changed = {
            "tool": update.kind and _TOOLS.get(update.kind, update.kind),
            "title": update.title,
            "command": command if isinstance(command, str) else None,
            "paths": list(dict.fromkeys(path.removeprefix(f"{self._setup.workspace}/") for path in paths)),
        }
        call.fields |= {name: value for name, value in changed.items() if value}
        if is_new:
            self.end_message()
            self._host.emit("tool_call", status="started", **call.fields)
        return call

    def _finish(self, call: _Call, status: str) -> None:
        if not call.over:
            call.over = True
            declined = call.declined and status == "failed"
            self._host.emit("tool_call", status="declined" if declined else status, **call.fields)
