"""Keeps from a `read` key what would let it act: callback tokens, and the URLs to which results are posted."""

import re
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stockpot import api
from stockpot.engine import tokens
from stockpot.store.keys import Caller


class HidingTokens:
    """It works on the bytes of every reply, since a service can echo a token into any value, event or file."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        state, before = scope.setdefault("state", {}), b""

        async def hiding(message: Message) -> None:
            nonlocal before
            if "caller" in state and not state["caller"].has("run"):
                if message["type"] == "http.response.start":
                    message["headers"] = [(name, tokens.defused(value)) for name, value in message["headers"]]
                elif body := message.get("body"):
                    text = before + body
                    message["body"], before = tokens.defused(text)[len(before) :], text[-tokens.REACH :]
            await send(message)

        await self._app(scope, receive, hiding)


def delivery_for(who: Caller, delivery: api.Delivery) -> api.Delivery:
    if who.has("run"):
        return delivery
    error, parts = delivery.last_error, urlsplit(delivery.url)
    if error:
        error = re.sub(r"https?://\S+", lambda url: _origin_of(url[0]), error)
        for part in (part for part in (parts.path, parts.query) if len(part) > 1):  # a receiver's answer may quote it
            error = error.replace(part, "***")
    return delivery.model_copy(update={"url": _origin_of(delivery.url), "last_error": error})


def run_for(who: Caller, run: api.Run) -> api.Run:
    if who.has("run") or run.kind != "agent" or not (sink := (run.input or {}).get("traceSink")):
        return run
    return run.model_copy(update={"input": {**run.input, "traceSink": {**sink, "url": _origin_of(sink["url"])}}})


def _origin_of(url: str) -> str:
    """A webhook's credential can be in the user, the path or the query."""
    return re.sub(r"(?s)(://)(?:[^/?#]*@)?([^/?#]*).*", r"\1\2/***", url, count=1)
