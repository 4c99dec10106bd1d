"""One turn with no manager: the spec comes from a file, and the events go to standard output."""

import asyncio
import os
import sys
import tempfile
from pathlib import Path

from runner.session import Session, SetupFailed
from stockpot.agents.profiles import Fleet
from stockpot.agents.spec import AgentSpec
from stockpot.agents.wire import Assignment, RunnerCommand
from stockpot.errors import BadValue
from stockpot.values import Json, dumps


class _Printer:
    """A `Link` with one turn to give, and nowhere to save to."""

    def __init__(self, prompt: str) -> None:
        self._commands = [RunnerCommand(id="turn", type="turn", payload={"text": prompt})]
        self.status = "failed"

    async def fetch(self) -> list[RunnerCommand]:
        commands, self._commands = self._commands, []
        return commands

    async def ack(self, command_id: str, error: str | None = None) -> bool:
        return error is None

    async def send(self, events: list[dict[str, Json]]) -> None:
        for event in events:
            sys.stdout.buffer.write(dumps(event).encode() + b"\n")
            if event["type"] == "terminal_status":
                self.status = event["status"]
            elif event.get("status") == "approval_required":  # there is nobody to ask
                refusal = {"requestId": event["requestId"], "approved": False}
                self._commands.append(RunnerCommand(id=event["requestId"], type="approve", payload=refusal))
        sys.stdout.flush()

    async def save(self, archive: Path, turn: str | None) -> None:
        return

    async def restore(self, archive: Path) -> None:
        raise FileNotFoundError(archive)


async def run_alone(spec: AgentSpec, fleet: Fleet, egress_allow: str) -> str:
    """Gives the turn's status. Secrets are read from the environment, and the user may name any folder of their own."""
    if spec.prompt is None:
        raise BadValue("The spec needs a `prompt`: the text of its one turn.")
    fleet = fleet.model_copy(update={"workspace_roots": ["/"]})
    fleet.check(spec)
    if missing := [name for name in spec.secret_names if name not in os.environ]:
        raise BadValue(f"The spec needs the secret {missing[0]}. Set an environment variable of that name.")
    assignment = Assignment(
        spec=spec,
        profile=fleet.backends[spec.backend_profile],
        secrets={name: os.environ[name] for name in spec.secret_names},
        workspace_roots=fleet.workspace_roots,
        egress_allow=egress_allow,
    )
    printer = _Printer(spec.prompt)
    with tempfile.TemporaryDirectory(prefix="stockpot-runner-", ignore_cleanup_errors=True) as folder:
        session = Session(assignment, printer, Path(folder))
        ending = {"type": "terminal_status", "status": "failed"}
        try:
            await asyncio.wait_for(session.run(), spec.execution_policy.timeout_ms / 1000)
        except SetupFailed as failure:
            await printer.send(
                [{**ending, "error": session.scrubber.text(failure.message), "failureKind": failure.code}]
            )
        except TimeoutError:
            await printer.send(
                [{**ending, "error": "The turn took longer than `timeoutMs`.", "failureKind": "timeout"}]
            )
    return printer.status
