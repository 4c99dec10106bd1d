"""The activities of an agent run's scheduler."""

import asyncio
from contextlib import suppress
from pathlib import Path

from temporalio import activity
from temporalio.exceptions import ApplicationError

from activities.attempt import beating
from activities.delivering import post_signed
from stockpot.agents import kubernetes, local
from stockpot.engine.state import derive_key
from stockpot.errors import Conflict, StockpotError, Unavailable
from stockpot.process.services import Services
from stockpot.store import views
from stockpot.store.agents import runners, schedule
from stockpot.store.agents import runs as agents
from stockpot.values import dumps, size_of
from stockpot.values.limits import MIB
from stockpot.wire import protocol
from stockpot.wire.protocol import Look, Outlook

_PAUSE = 0.25


class Scheduling:
    def __init__(self, services: Services) -> None:
        self._services, self._store = services, services.store

    @activity.defn(name=protocol.LOOK)
    async def look(self, request: Look) -> Outlook:
        try:
            outlook, woken = await self._store.write(schedule.look, request, self._services.fleet)
        except Conflict:
            raise ApplicationError("Agent runs are created through the API.", non_retryable=True) from None
        await self._services.dispatcher.deliver([id for id in woken if id != request.run_id])
        return outlook

    @activity.defn(name=protocol.START_RUNNER)
    async def start_runner(self, id: str) -> None:
        """Returns when the runner has claimed its run, or will not. Its token is made here, to stay out of history."""
        token = runners.new_token()
        if not await self._store.write(runners.give_token, id, token):
            return
        try:
            with beating():
                await self._start(id, token)
        except (StockpotError, OSError) as error:
            await self._store.write(runners.fail_to_start, id, str(error))

    async def _start(self, id: str, token: str) -> None:
        settings, runner = self._services.settings, await self._store.read(runners.get, id)
        provider = self._services.fleet.providers[runner.provider]
        url, process = provider.gateway_url or settings.public_url, None
        if provider.kind == "local":
            place, process = await asyncio.to_thread(
                local.start_process, id, url, token, settings.data_folder() / "logs"
            )
        else:
            place = await asyncio.to_thread(kubernetes.start_job, provider, id, url, token)
        await self._store.write(runners.note_place, id, place)
        while (runner := await self._store.read(runners.get, id)).state == "starting":
            if process and process.returncode is not None:
                last_words = Path(str(place["logPath"])).read_text(errors="replace").strip()[-500:]
                raise Unavailable(f"The runner exited with status {process.returncode}: {last_words}")
            await asyncio.sleep(_PAUSE)
        if runner.state == "failed" and "healthPort" not in runner.place:  # it never came up, and must not do so later
            if process:
                process.terminate()
            else:
                with suppress(Unavailable):
                    await asyncio.to_thread(kubernetes.delete_job, provider, str(place["job"]))

    @activity.defn(name=protocol.MIRROR)
    async def mirror(self, run_id: str) -> None:
        """Post the run's events to its trace sink, in order, until it is idle."""
        with beating():
            while True:
                agent = await self._store.read(agents.get, run_id)
                tenant = agent.spec.tenant_id
                page, _ = await self._store.read(views.event_page, tenant, run_id, agent.traced_seq, 100)
                events = page.events
                while len(events) > 1 and size_of(events) > MIB:
                    events = events[: len(events) // 2]
                if events:
                    id, body = (
                        derive_key(run_id, events[0].seq, events[-1].seq),
                        dumps({"runId": run_id, "events": events}),
                    )
                    await post_signed(self._services, tenant, agent.spec.trace_sink.url, id, body)
                    await self._store.write(agents.change, run_id, traced_seq=events[-1].seq)
                elif agent.busy_since is None:
                    return
                else:
                    await asyncio.sleep(_PAUSE)
