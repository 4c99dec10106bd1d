"""The runner's side of the manager's API. Each call is safe to repeat, and is repeated while the lease lasts."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import TypeVar

import httpx

from stockpot.agents import wire
from stockpot.errors import StockpotError
from stockpot.values import Json, dumps
from stockpot.values.limits import MIB

T = TypeVar("T")

_PATIENCE_BEFORE_CLAIM = 120.0
_PAUSE = 0.3
_WORTH_REPEATING = ("at_capacity", "rate_limited")


class Dismissed(StockpotError):
    """The manager refuses this runner, or its lease has run out. It must write nothing more."""


class Manager:
    def __init__(self, url: str, token: str) -> None:
        headers = {"Authorization": f"Bearer {token}"}
        self._http = httpx.AsyncClient(
            base_url=f"{url.rstrip('/')}/api/v1", headers=headers, timeout=15, trust_env=False
        )
        self._deadline = time.monotonic() + _PATIENCE_BEFORE_CLAIM
        self._lease_id = ""
        self._seen = 0
        self.run_id = self.runner_id = ""

    async def close(self) -> None:
        await self._http.aclose()

    async def claim(self, place: dict[str, str | int]) -> wire.Claimed:
        registered = wire.Registered.model_validate(await self._call("POST", "/runners/register", {"place": place}))
        self.run_id, self.runner_id = registered.run_id, registered.runner_id
        claimed = wire.Claimed.model_validate(await self._call("POST", f"/runs/{self.run_id}/claim", {}))
        self._lease_id, self._deadline = claimed.lease_id, time.monotonic() + claimed.seconds
        return claimed

    async def keep_lease(self, seconds: float) -> None:
        while True:
            await asyncio.sleep(seconds / 5)
            await self._write("PATCH", "lease")
            self._deadline = time.monotonic() + seconds

    async def report(self, status: str, **why: str) -> None:
        await self._write("PATCH", "status", status=status, **why)

    async def fetch(self) -> list[wire.RunnerCommand]:
        reply = await self._call("GET", f"/runs/{self.run_id}/commands?afterSeq={self._seen}&limit=20")
        commands = wire.RunnerCommands.model_validate(reply).commands
        self._seen = max([self._seen, *(command.seq for command in commands)])
        return commands

    async def ack(self, command_id: str, error: str | None = None) -> bool:
        body = {"leaseId": self._lease_id, "state": "failed" if error else "confirmed", "error": error}
        return bool((await self._call("POST", f"/commands/{command_id}/ack", body))["state"] == "confirmed")

    async def send(self, events: list[dict[str, Json]]) -> None:
        await self._write("POST", "events", events=events)

    async def save(self, archive: Path, turn: str | None) -> None:
        async def chunks() -> AsyncIterator[bytes]:
            with archive.open("rb") as stream:
                while chunk := stream.read(MIB):
                    yield chunk

        params = {"leaseId": self._lease_id, **({"turn": turn} if turn else {})}
        await self._insist(lambda: self._http.put(f"/runs/{self.run_id}/state", params=params, content=chunks()))

    async def restore(self, archive: Path) -> None:
        async def download() -> httpx.Response:
            async with self._http.stream("GET", f"/runs/{self.run_id}/state") as response:
                if not response.is_success:
                    await response.aread()
                    return response
                with archive.open("wb") as stream:
                    async for chunk in response.aiter_bytes():
                        stream.write(chunk)
                return response

        await self._insist(download)

    async def _write(self, method: str, resource: str, **body: Json) -> None:
        await self._call(method, f"/runs/{self.run_id}/{resource}", {"leaseId": self._lease_id, **body})

    async def _call(self, method: str, path: str, body: Json = None) -> Json:
        response = await self._insist(
            lambda: self._http.request(method, path, content=None if body is None else dumps(body))
        )
        return response.json() if response.content else None

    async def _insist(self, request: Callable[[], Awaitable[httpx.Response]]) -> httpx.Response:
        while True:
            try:
                response = await request()
            except httpx.TransportError as error:
                reason = str(error) or type(error).__name__
            else:
                if response.is_success:
                    return response
                is_problem = response.headers.get("content-type") == "application/problem+json"
                problem = response.json() if is_problem else {"code": "unavailable", "detail": response.reason_phrase}
                reason = problem["detail"]
                if is_problem and response.status_code < 500 and problem["code"] not in _WORTH_REPEATING:
                    raise Dismissed(reason, code=problem["code"])
            if time.monotonic() > self._deadline:
                raise Dismissed(f"The gateway did not take a request in time: {reason}", code="lease_lost")
            await asyncio.sleep(_PAUSE)
