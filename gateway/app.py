from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from gateway import pages, problems
from gateway.frames import FrameSource
from gateway.public.routes import PageRates
from gateway.rates import Rates
from gateway.redaction import HidingTokens
from gateway.routers import (
    approvals,
    callbacks,
    chats,
    checkpoints,
    commands,
    components,
    connections,
    connectors,
    deliveries,
    demo,
    events,
    files,
    forms,
    graphs,
    health,
    hooks,
    mcp,
    notifications,
    oauth,
    recipes,
    runners,
    runs,
    secrets,
    state,
    whoami,
)
from gateway.watcher import Watcher
from stockpot.process.services import Services

_WITH_KEY = (
    graphs,
    whoami,
    runners,
    recipes,
    components,
    events,
    commands,
    checkpoints,
    secrets,
    connections,
    connectors,
    state,
    notifications,
    files,
    deliveries,
)


def create_app(services: Services) -> FastAPI:
    watcher = Watcher(services.store)

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        async with watcher.running():
            yield

    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(title="Stockpot", version=version("stockpot"), lifespan=lifespan, docs_url=None, redoc_url=None)
    app.state.services, app.state.watcher = services, watcher
    app.state.frames = FrameSource(services.store)
    app.state.rates = Rates(services.settings.rate_limit)
    app.state.page_rates = PageRates(services.settings.rate_limit)
    app.add_middleware(HidingTokens)
    problems.install(app)
    # First, since a request is tried against each route in turn.
    app.include_router(runs.router, prefix="/api/v1", responses=problems.RESPONSES)
    pages.install(app)
    for module in (health, callbacks, hooks, demo, mcp):
        app.include_router(module.router, responses=problems.RESPONSES)
    for module in (forms, chats, approvals, oauth):
        app.include_router(module.router)
    for module in _WITH_KEY:
        app.include_router(module.router, prefix="/api/v1", responses=problems.RESPONSES)
    return app
