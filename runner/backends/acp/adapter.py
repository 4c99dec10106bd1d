"""The `acp` adapter: one session, in an agent that is started again after each interrupt or crash."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import cast

from acp import PROTOCOL_VERSION, Client, RequestError, connect_to_agent, schema
from acp.core import ClientSideConnection
from pydantic import ValidationError

from runner.backends.acp.events import Translator
from runner.backends.base import CannotStart, Refused, Setup, TurnResult
from runner.backends.program import Program, environment
from runner.backends.supervised import Supervised

_SECONDS_TO_START = 90
_SECONDS_TO_REFUSE = 0.5
_AUTH_REQUIRED = RequestError.auth_required().code


@dataclass
class _Agent:
    program: Program
    connection: ClientSideConnection
    last_words: asyncio.Task[str]


class AcpBackend(Supervised):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._events = Translator(setup)
        self._agent: _Agent | None = None
        self._session = ""
        self._saved_session = setup.state / "session-id"
        self._can_reload = False
        self._prompts: list[asyncio.Task[TurnResult]] = []

    async def start(self) -> None:
        await self._connect()

    async def steer(self, text: str) -> None:
        if not self.setup.profile.steer:
            raise Refused("This backend cannot be steered. If its agent can, set `steer: true` in its profile.")
        work = await self._running_turn()
        while not self._prompts and not work.done():
            await asyncio.wait([work], timeout=0.05)
        if work.done() or not self._agent:
            raise Refused("The turn ended before the agent took the text. Send it as a new turn.")
        prompt = asyncio.create_task(self._prompt(self._agent, text))
        self._prompts.append(prompt)
        # The protocol has no receipt for a prompt, so one that is not refused at once counts as taken.
        await asyncio.wait([prompt], timeout=_SECONDS_TO_REFUSE)
        if prompt.cancelled() or self._interrupted.is_set():
            raise Refused("The turn ended before the agent took the text. Send it as a new turn.")
        if prompt.done() and (result := prompt.result()).status == "failed":
            raise Refused(f"The agent did not take the text. {result.error}")

    async def save(self) -> bool:
        """The agent itself writes its session to `state`."""
        await self._let_the_turn_begin()
        return self._remember_the_session() and self._can_reload

    async def _run(self, text: str) -> TurnResult:
        self._events.heard = False
        agent = self._agent if self._agent and not self._agent.last_words.done() else await self._connect()
        self._events.begin_turn()
        prompts = self._prompts = [asyncio.create_task(self._prompt(agent, text))]
        try:
            while pending := [prompt for prompt in prompts if not prompt.done()]:
                await asyncio.wait(pending)
        finally:
            for prompt in prompts:
                prompt.cancel()
            self._prompts = []
            self._events.end_turn()
            self._remember_the_session()
        # Some agents take a steer by cancelling the prompt before it.
        results = [prompt.result() for prompt in prompts]
        return next((result for result in results if result.status != "interrupted"), results[0])

    async def _prompt(self, agent: _Agent, text: str) -> TurnResult:
        try:
            reply = await agent.connection.prompt(
                session_id=self._session, prompt=[schema.TextContentBlock(type="text", text=text)]
            )
        except RequestError as error:
            failed = TurnResult(
                "failed", _describe(error), "provider-auth" if error.code == _AUTH_REQUIRED else "task-failed"
            )
            self.setup.host.emit("error", message=failed.error, willRetry=False, failureKind=failed.failure_kind)
            return failed
        except ValidationError as error:
            return TurnResult("failed", f"The agent's reply is not ACP: {error}", "backend-crashed")
        except ConnectionError:
            return TurnResult("failed", f"The agent has ended. {await _last_words(agent)}", "backend-crashed")
        if reply.stop_reason == "cancelled":
            return TurnResult("interrupted")
        self._events.heard = True
        self._events.end_message()
        if reply.stop_reason == "end_turn":
            return TurnResult("completed")
        return TurnResult("failed", f"The agent stopped early, with the reason `{reply.stop_reason}`.", "task-failed")

    async def _ask_to_stop(self) -> None:
        assert self._work
        if self._agent and self._prompts:
            with suppress(ConnectionError):
                await self._agent.connection.cancel(session_id=self._session)
            self._events.drop_questions()
        else:
            self._work.cancel()

    async def _end(self) -> None:
        if agent := self._agent:
            await agent.program.end(grace=1)
            with suppress(ConnectionError):
                await agent.connection.close()
            self._agent = None

    def _remember_the_session(self) -> bool:
        """Not before the agent has responded in it, since some cannot load an empty session."""
        if self._events.heard:
            self._saved_session.write_text(self._session, encoding="utf-8")
        return self._events.heard

    async def _connect(self) -> _Agent:
        await self._end()
        program = await Program.start(self.setup.profile.command, self.setup.workspace, self._environment())
        connection = connect_to_agent(cast(Client, self._events), program.stdin, program.stdout)
        agent = self._agent = _Agent(program, connection, asyncio.create_task(program.last_words()))
        try:
            if self._closed:
                raise ConnectionError
            async with asyncio.timeout(_SECONDS_TO_START):
                await self._open_the_session(connection)
            return agent
        except TimeoutError:
            reason = f"It did not answer within {_SECONDS_TO_START} s."
        except ConnectionError:
            reason = await _last_words(agent)
        except (RequestError, ValidationError) as error:
            reason = _describe(error)
        await self._end()
        raise CannotStart(f"`{self.setup.profile.command[0]}` did not come up as an ACP agent. {reason}")

    async def _open_the_session(self, connection: ClientSideConnection) -> None:
        client = schema.Implementation(name="stockpot", version=version("stockpot"))
        hello = await connection.initialize(protocol_version=PROTOCOL_VERSION, client_info=client)
        self._can_reload = bool(hello.agent_capabilities and hello.agent_capabilities.load_session)
        saved = self._saved_session.read_text(encoding="utf-8") if self._saved_session.exists() else ""
        folder, host = str(self.setup.workspace), self.setup.host
        if saved and self._can_reload:
            await connection.load_session(cwd=folder, session_id=saved, mcp_servers=[])
            self._session, status = saved, "resumed"
        else:
            if saved:
                host.emit("error", message="This agent cannot load a session, so it starts afresh.", willRetry=False)
            self._session, status = (await connection.new_session(cwd=folder, mcp_servers=[])).session_id, "started"
        host.emit("backend_status", status=status, threadId=self._session)

    def _environment(self) -> dict[str, str]:
        """Agents keep sessions under HOME or the XDG data folder. What they download is not worth keeping."""
        home, scratch = self.setup.state / "home", self.setup.scratch
        return environment(
            self.setup,
            HOME=home,
            XDG_DATA_HOME=home / ".local/share",
            XDG_STATE_HOME=home / ".local/state",
            XDG_CONFIG_HOME=scratch / "config",
            XDG_CACHE_HOME=scratch / "cache",
            npm_config_cache=scratch / "cache/npm",
        )


async def _last_words(agent: _Agent) -> str:
    await agent.program.end(grace=1)
    return await asyncio.shield(agent.last_words)


def _describe(error: Exception) -> str:
    return f"{error}: {error.data}" if isinstance(error, RequestError) and error.data else str(error)
