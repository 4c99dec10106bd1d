"""From a request to a webhook, to the start that takes it and the input that it gives."""

import asyncio
from collections.abc import AsyncIterable, Collection
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from fastapi import HTTPException, Request, Response

from gateway.bodies import read_body
from gateway.dependencies import idempotency_of_hook
from gateway.incoming import by_size, fields_of, headers_of, parse, unpack
from gateway.multipart import Save, is_multipart
from gateway.public.filling import fill
from gateway.signatures import SCHEMES, Envelope, Scheme
from gateway.strangers import for_a_stranger
from stockpot import api
from stockpot.errors import Unauthorized
from stockpot.language.expressions import render
from stockpot.language.fields import of_inputs
from stockpot.language.inputs import accept_input
from stockpot.language.plan import Program
from stockpot.language.starts import Start
from stockpot.process.services import Services
from stockpot.secrets.scrubbing import Scrubber
from stockpot.secrets.sealing import MASK, with_leaves
from stockpot.store.sql import Idempotency
from stockpot.values import Json, as_text, check_limits, is_file
from stockpot.values.labels import FORM, media_type

_NOT_TEXT = ("integer", "number", "boolean", "array")
_SHORTEST_SOUGHT = 8  # a shorter secret is too often a part of an innocent word


class _Door(NamedTuple):
    start: Start
    scheme: Scheme


@dataclass(frozen=True)
class Taken:
    """A delivery that is to have a run."""

    start: Start
    scheme: Scheme
    body: Json
    input: Json
    once: Idempotency | None

    def answer(self, hooked: api.Hooked) -> Response:
        return self.scheme.answer(self.body, hooked)


@dataclass(frozen=True)
class Delivery:
    """A request whose proof holds for each of `doors`."""

    program: Program
    doors: list[_Door]
    content: bytes
    label: str
    names: dict[str, Json]
    """What expressions see, but for `body`."""
    secrets: frozenset[str]

    async def take(self, save: Save) -> Taken | Response:
        """A handshake, or a delivery that no start wants, gets its answer here."""
        bodies: dict[str | None, Json] = {}
        for start, scheme in self.doors:
            if (reading := scheme.hook.content) not in bodies:
                bodies[reading] = await parse(self.content, self.label, partial(self._save, save), reading)
            if handshake := scheme.handshake(bodies[reading]):
                return handshake
            names = self.names | {"body": bodies[reading]}
            if await by_size(len(self.content), partial(render, start.when, names)):
                taking = partial(self._taken, start, scheme, names)
                if not self.program.inputs:  # a schema's patterns can be slow on a small value too
                    return await by_size(len(self.content), taking)
                return await (for_a_stranger if scheme.hook.verify == "none" else asyncio.to_thread)(taking)
        return scheme.answer(bodies[reading], api.Hooked(status="ignored", run_id=None))

    def _taken(self, start: Start, scheme: Scheme, names: dict[str, Json]) -> Taken:
        with_credentials = names | {"headers": dict(scheme.sent.headers)}  # only a digest of the id is stored
        id = scheme.delivery_id(names["body"]) if start.id is None else render(start.id, with_credentials)
        once = None if id in (None, "", [], {}) else idempotency_of_hook(self.program.name, as_text(id))
        return Taken(start, scheme, names["body"], self._input(start, names, scheme.hook.verify == "none"), once)

    def _input(self, start: Start, names: dict[str, Json], is_strangers: bool) -> Json:
        is_query, declared = names["method"] in ("GET", "HEAD"), self.program.inputs
        input = names["query" if is_query else "body"]
        if start.input is not None:
            input = render(start.input, names)
        elif declared is not None and isinstance(input, dict):
            input = {name: value for name, value in input.items() if name in declared}
            if is_query or media_type(self.label) == FORM or is_multipart(self.label):
                input |= _as_declared(input, declared)
        check_limits(input, "The input")
        if short := {secret for secret in self.secrets if len(secret) < _SHORTEST_SOUGHT}:
            input = with_leaves(input, lambda text: MASK if text in short else text)
        return accept_input(self.program, _scrubber(self.secrets).value(input), bounded=is_strangers)

    async def _save(self, save: Save, name: str, content_type: str | None, chunks: AsyncIterable[bytes]) -> Json:
        scrubber = _scrubber(self.secrets)
        return await save(scrubber.text(name), content_type and scrubber.text(content_type), scrubber.stream(chunks))


async def proven(app: Services, tenant: str, program: Program, request: Request) -> Delivery:
    """Reads no more of the request than it takes to refuse it."""
    hooks = [(start, start.webhook) for start in program.starts if start.webhook]
    _check_method(request.method, {method for _, hook in hooks for method in SCHEMES[hook.verify].methods(hook)})
    needed = [name for _, hook in hooks for name in hook.secrets.values()]
    secrets = await app.vault.reveal(tenant, needed) if needed else {}
    envelope = _envelope(request, app.settings.public_url)
    every = [_Door(start, SCHEMES[hook.verify](hook, secrets, envelope)) for start, hook in hooks]
    doors = [door for door in every if request.method in door.scheme.methods(door.scheme.hook)]
    if not any(scheme.signs_body or scheme.holds(b"") for _, scheme in doors):
        raise _bad_signature()
    sent = await read_body(request)
    content = await unpack(sent, envelope.header("content-encoding"))
    doors = await by_size(max(len(sent), len(content)), partial(_opened, doors, sent, content))
    names = _names(request, envelope, [scheme for _, scheme in every])
    return Delivery(program, doors, content, envelope.header("content-type"), names, frozenset(secrets.values()))


def _as_declared(fields: dict[str, Json], declared: dict[str, Json]) -> dict[str, Json]:
    """A form or a query has only text and files. What cannot be read is left for the check of the input to refuse."""
    single = {name: each for name, each in fields.items() if isinstance(each, str) or is_file(each)}
    wanted = {name: declared[name] for name in single if declared[name].get("type") in _NOT_TEXT}
    return fill(of_inputs(wanted), single, is_from_page=False).values


def _check_method(method: str, allowed: Collection[str]) -> None:
    if method not in allowed:
        listed = ", ".join(sorted(allowed))
        raise HTTPException(405, f"This webhook takes {listed}. Its `methods` can allow more", {"Allow": listed})


def _envelope(request: Request, public_url: str) -> Envelope:
    path, query = request.scope["raw_path"], request.scope["query_string"]
    target = (path + b"?" + query if query else path).decode(errors="replace")
    return Envelope(request.method, public_url.rstrip("/") + target, request.headers, fields_of(query))


def _opened(doors: list[_Door], sent: bytes, content: bytes) -> list[_Door]:
    """Some senders sign before they compress, and some after."""
    signed = [sent] if content is sent else [sent, content]
    if opened := [door for door in doors if any(map(door.scheme.holds, signed))]:
        return opened
    raise _bad_signature()


def _names(request: Request, envelope: Envelope, schemes: list[Scheme]) -> dict[str, Json]:
    proofs = {name for scheme in schemes for name in scheme.proof_headers}
    has_token = any(scheme.hook.verify == "url" for scheme in schemes)
    return {
        "headers": {name: value for name, value in headers_of(request).items() if name not in proofs},
        "query": {name: value for name, value in envelope.query.items() if not (has_token and name == "token")},
        "method": envelope.method,
    }


def _bad_signature() -> Unauthorized:
    return Unauthorized(
        "The signature or token does not match the recipe's secret, or is too old, or the secret is not set.",
        code="bad_signature",
    )


@lru_cache(maxsize=256)
def _scrubber(secrets: frozenset[str]) -> Scrubber:
    return Scrubber(secret for secret in secrets if len(secret) >= _SHORTEST_SOUGHT)
