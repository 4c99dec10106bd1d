"""A runner's life under the manager: claim, work while the lease is kept, give it back."""

import asyncio
import logging
import os
import socket
from pathlib import Path

from runner.health import serving_health
from runner.manager import Dismissed, Manager
from runner.session import Session, SetupFailed
from stockpot.agents.local import Place
from stockpot.values import clip, limits

log = logging.getLogger("runner")


async def work_for_manager(url: str, token: str, folder: Path) -> None:
    manager = Manager(url, token)
    session: Session | None = None

    def status() -> dict[str, object]:
        return {"runnerId": manager.runner_id, "runId": manager.run_id, "turn": session and session.turn_id}

    try:
        with serving_health(status) as port:
            place: Place = {"host": socket.gethostname(), "pid": os.getpid(), "folder": str(folder), "healthPort": port}
            claimed = await manager.claim(place)
            session = Session(claimed, manager, folder, hidden=[token])
            log.info("Runner %s has claimed run %s", manager.runner_id, manager.run_id)
            await _work(session, manager, claimed.seconds)
    except Dismissed as dismissal:
        if dismissal.code != "run_ended":
            raise
        log.info("The run has ended")
    finally:
        await manager.close()


async def _work(session: Session, manager: Manager, lease_seconds: float) -> None:
    working, keeping = asyncio.create_task(session.run()), asyncio.create_task(manager.keep_lease(lease_seconds))
    try:
        for finished in (await asyncio.wait([working, keeping], return_when=asyncio.FIRST_COMPLETED))[0]:
            finished.result()
        await manager.report("exited")
        log.info("There is nothing more to do")
    except SetupFailed as failure:
        message = clip(session.scrubber.text(failure.message), limits.MESSAGE_CHARS)
        await manager.report("failed", error=message, failureKind=failure.code)
        raise
    finally:
        working.cancel()
        keeping.cancel()
        await asyncio.gather(working, keeping, return_exceptions=True)
