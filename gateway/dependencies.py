"""What routes ask for: the services, the caller, paging and idempotency."""

import json
import re
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Header, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from gateway.watcher import Watcher
from stockpot.errors import Invalid, Problem, Unauthorized
from stockpot.process.services import Services
from stockpot.store import keys
from stockpot.store.keys import Caller
from stockpot.store.sql import Idempotency, digest_of
from stockpot.values import Json

LARGEST_NUMBER = 2**31 - 1


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


async def _watcher(request: Request) -> Watcher:
    watcher: Watcher = request.app.state.watcher
    return watcher


App = Annotated[Services, Depends(_services)]
Watch = Annotated[Watcher, Depends(_watcher)]
Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def authenticate(request: Request, app: App, credentials: Credentials) -> Caller:
    if credentials is None:
        raise Unauthorized("Send an API key, as in `Authorization: Bearer <key>`.")
    if caller := await app.store.peek(keys.caller_of, credentials.credentials):
        request.app.state.rates.admit(f"the key {caller.key_id}")
        request.state.caller = caller
        return caller
    raise Unauthorized("The API key is not known. `stockpot keys create` makes one.")


Reader = Annotated[Caller, Depends(authenticate)]


async def _operator(request: Request, credentials: Credentials) -> Caller:
    # Not by way of `Reader`, since FastAPI's work on each dependency costs more than the check does.
    caller = await authenticate(request, await _services(request), credentials)
    caller.require("run", "Starting or steering a run")
    return caller


async def _admin(caller: Reader) -> Caller:
    caller.require("admin", "This")
    return caller


Operator = Annotated[Caller, Depends(_operator)]
Admin = Annotated[Caller, Depends(_admin)]


@dataclass(frozen=True)
class _Paging:
    cursor: str | None
    limit: int


async def _paging(cursor: str | None = None, limit: Annotated[int, Query(ge=1, le=500)] = 50) -> _Paging:
    return _Paging(cursor, limit)


Paging = Annotated[_Paging, Depends(_paging)]
IdempotencyKey = Annotated[str | None, Header(alias="Idempotency-Key", min_length=1, max_length=255)]


def idempotency(key: str | None, request: Json) -> Idempotency | None:
    """Two requests are the same if they say the same, in whatever order."""
    if key and re.fullmatch(r"hook [0-9a-f]{64}", key):  # it could take the place of a delivery that has yet to come
        raise Invalid([Problem("Idempotency-Key", f"`{key}` has the form that is kept for webhooks. Use another key.")])
    return Idempotency(key, digest_of(json.dumps(request, sort_keys=True))) if key else None


def idempotency_of_hook(recipe: str, delivery: str) -> Idempotency:
    return Idempotency(f"hook {digest_of([recipe, delivery])}", "")
