"""The `codex` adapter: one thread, in an app server that is started again after each interrupt or crash."""

import asyncio
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from runner.backends.base import CannotStart, Refused, Setup, TurnResult
from runner.backends.codex import config
from runner.backends.codex.events import Translator
from runner.backends.codex.failures import describe, failure_kind
from runner.backends.codex.rollout import Rollout, restore
from runner.backends.codex.rpc import Gone, Rpc, RpcError
from runner.backends.program import Program
from runner.backends.supervised import Supervised, until
from stockpot.values import Json


@dataclass
class _Message:
    """The user's text. Codex echoes it once it is in the thread."""

    text: str
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    echoed: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def params(self) -> dict[str, Json]:
        return {"clientUserMessageId": self.id, "input": [{"type": "text", "text": self.text}]}


@dataclass
class _Turn:
    messages: list[_Message]
    id: str | None = None
    sent: bool = False
    result: asyncio.Future[TurnResult] = field(default_factory=asyncio.Future)


class CodexBackend(Supervised):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._home = setup.scratch / "codex"
        self._events = Translator(setup.host, setup.workspace)
        self._rpc: Rpc | None = None
        self._rollout: Rollout | None = None
        self._turn: _Turn | None = None
        self._saving = asyncio.Lock()

    async def start(self) -> None:
        self._rollout = await asyncio.to_thread(restore, self.setup.state, self._home)
        await self._connect()

    async def steer(self, text: str) -> None:
        work, turn, message = await self._running_turn(), self._turn, _Message(text)
        if turn and await until(turn.messages[0].echoed, work) and self._rpc and not work.done():
            turn.messages.append(message)
            try:
                await self._rpc.request("turn/steer", {**self._thread, "expectedTurnId": turn.id, **message.params})
            except (Gone, RpcError) as error:
                raise Refused(error.message) from None
        if not await until(message.echoed, work):
            raise Refused("The turn ended before Codex took the text. Send it as a new turn.")

    async def save(self) -> bool:
        await self._let_the_turn_begin()
        async with self._saving:
            latest = self._turn.messages[0].id if self._turn else None
            return self._rollout is not None and await asyncio.to_thread(self._rollout.save, self.setup.state, latest)

    async def _run(self, text: str) -> TurnResult:
        turn = self._turn = _Turn([_Message(text)])
        rpc = self._rpc if self._rpc and not self._rpc.ended.done() else await self._connect()
        params = {**self._thread, "sandboxPolicy": config.sandbox(self.setup.policy), **turn.messages[0].params}
        try:
            turn.sent = True
            await rpc.request("turn/start", params)
            outcomes: list[asyncio.Future[Json]] = [turn.result, rpc.ended]
            await asyncio.wait(outcomes, return_when=asyncio.FIRST_COMPLETED)
            if not turn.result.done():
                raise Gone(rpc.ended.result())
        except RpcError as error:
            return TurnResult("failed", error.message, "task-failed")
        except Gone as error:
            await self._end()
            return TurnResult("failed", error.message, "backend-crashed")
        rpc.drop_questions()
        return turn.result.result()

    async def _ask_to_stop(self) -> None:
        turn, work = self._turn, self._work
        assert work
        if not turn or not turn.sent:
            work.cancel()
        # Before the echo an interrupt would lose the text, and a resumed thread would not know its task.
        elif await until(turn.messages[0].echoed, work) and self._rpc and not work.done():
            with suppress(Gone, RpcError):
                await self._rpc.request("turn/interrupt", {**self._thread, "turnId": turn.id})

    async def _end(self) -> None:
        if rpc := self._rpc:
            await rpc.close(grace=1)
            self._rpc = None
        self._events.fail_open_calls()

    @property
    def _thread(self) -> dict[str, str]:
        assert self._rollout
        return {"threadId": self._rollout.thread_id}

    async def _connect(self) -> Rpc:
        await self._end()
        env = config.prepare(self.setup, self._home)
        program = await Program.start(config.command(self.setup.profile), self.setup.workspace, env)
        rpc = self._rpc = Rpc(program, self._notified, self._events.asked)
        try:
            if self._closed:
                raise Gone("The backend is closed.")
            await rpc.request("initialize", {"clientInfo": {"name": "stockpot", "version": version("stockpot")}})
            rpc.notify("initialized")
            if key := env.get("OPENAI_API_KEY"):
                # The app server does not look for it in the environment.
                await rpc.request("account/login/start", {"type": "apiKey", "apiKey": key})
            await self._check_the_sandbox(rpc)
            await self._open_the_thread(rpc)
        except BaseException as error:
            await self._end()
            if isinstance(error, Gone | RpcError):
                raise CannotStart(f"Codex did not come up. {error.message}") from None
            raise
        return rpc

    async def _check_the_sandbox(self, rpc: Rpc) -> None:
        """Otherwise every command would fail, only the model would be told, and the turn would count as completed."""
        policy = self.setup.policy
        if policy.sandbox == "danger-full-access":
            return
        params = {"command": ["/bin/sh", "-c", ":"], "sandboxPolicy": config.sandbox(policy), "timeoutMs": 30_000}
        ran = await rpc.request("command/exec", params)
        if ran["exitCode"] != 0:
            raise CannotStart(
                f"Codex cannot enforce the sandbox `{policy.sandbox}` here: {ran['stderr'].strip()} "
                "On Linux it needs user namespaces, which containers often forbid."
            )

    async def _open_the_thread(self, rpc: Rpc) -> None:
        settings = config.thread_settings(self.setup)
        resumes = self._rollout is not None and self._rollout.has_a_turn()
        if resumes:
            opened = await rpc.request("thread/resume", {**self._thread, **settings, "excludeTurns": True})
        else:
            opened = await rpc.request("thread/start", settings)
        self._rollout = Rollout(opened["thread"]["id"], Path(opened["thread"]["path"]))
        status = "resumed" if resumes else "started"
        self.setup.host.emit("backend_status", status=status, model=opened["model"], **self._thread)

    def _notified(self, method: str, params: Json) -> None:
        own_thread = self._rollout is not None and params.get("threadId") == self._rollout.thread_id
        self._events.notified(method, params, own_thread=own_thread)
        if not own_thread or not (turn := self._turn) or not turn.sent or turn.result.done():
            return
        if method == "item/completed" and params["item"]["type"] == "userMessage":
            for message in turn.messages:
                if message.id == params["item"].get("clientId"):
                    turn.id = params["turnId"]
                    message.echoed.set()
        elif method == "turn/completed" and turn.id in (None, params["turn"]["id"]):
            turn.result.set_result(_result(params["turn"]))


def _result(turn: Json) -> TurnResult:
    if turn["status"] in ("completed", "interrupted"):
        return TurnResult(turn["status"])
    error = turn.get("error") or {"message": "Codex gave no reason."}
    return TurnResult("failed", describe(error), failure_kind(error))
