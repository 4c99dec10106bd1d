"""What routes ask for: the services, the caller, paging and idempotency."""

import json
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Header, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from gateway.watcher import Watcher
from stockpot.errors import Unauthorized
from stockpot.services import Services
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
    if caller := await app.store.read(keys.caller_of, credentials.credentials):
        request.app.state.rates.admit(f"the key {caller.key_id}")
        return caller
    raise Unauthorized("The API key is not known. `stockpot keys create` makes one.")


Reader = Annotated[Caller, Depends(authenticate)]


async def _operator(caller: Reader) -> Caller:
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
    return Idempotency(key, digest_of(json.dumps(request, sort_keys=True))) if key else None
