"""A typed client for the HTTP API."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Self, TypeVar
from urllib.parse import quote

import httpx

from stockpot import api
from stockpot.errors import BadValue, Conflict, Invalid, NotFound, StockpotError, Unauthorized, Unavailable
from stockpot.events import ENDED
from stockpot.language.document import load
from stockpot.values import Json, dumps, limits

Shape = TypeVar("Shape", bound=api.Shape)

_ERRORS = {401: Unauthorized, 403: Unauthorized, 404: NotFound, 409: Conflict, 413: BadValue}
_RECONNECT_PAUSE = 0.5
_TIMEOUT, _IMPORT_TIMEOUT = 90, 5 * limits.CONNECTOR_SECONDS


class Client:
    """Raises the errors of `stockpot.errors`, with the `code` and the problems that the gateway gave."""

    def __init__(self, url: str, api_key: str | None, *, reconnect_for: float = 60) -> None:
        self.url = url.rstrip("/")
        self._reconnect_for = reconnect_for
        self._http = httpx.Client(**http_options(self.url, api_key), base_url=f"{self.url}/api/v1")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def push(self, recipe: str | bytes | Mapping[str, Json], name: str | None = None) -> api.Stored:
        """Store a recipe, given as YAML, JSON or a dict, under `name` or the name that it has."""
        content = _content(recipe)
        if name is None:
            value = load(content).value
            name = value.get("name") if isinstance(value, dict) else None
        if not name:
            raise BadValue("The recipe has no `name`. Add one, or pass it.")
        return self.fetch(api.Stored, "PUT", ("recipes", str(name)), content=content)

    def validate(self, recipe: str | bytes | Mapping[str, Json]) -> api.Checked:
        return self.fetch(api.Checked, "POST", ("validate",), content=_content(recipe))

    def add_connector(
        self, name: str, document: str | bytes | Mapping[str, Json], *, url: str | None = None
    ) -> api.Imported:
        """Store an OpenAPI document, given as YAML, JSON or a dict. `url` is where it is from, and is not fetched."""
        options = {"content": _content(document), "params": {"url": url}, "timeout": _IMPORT_TIMEOUT}
        return self.fetch(api.Imported, "PUT", ("connectors", name), **options)

    def start(
        self,
        recipe: str | Mapping[str, Json],
        input: Json = ...,
        *,
        version: int | None = None,
        final_callback_url: str | None = None,
        idempotency_key: str | None = None,
    ) -> api.Run:
        """Start a stored recipe by its name, or a whole one given as a dict."""
        body = {"recipe": recipe, "version": version, "finalCallbackUrl": final_callback_url}
        content = dumps(body if input is ... else {**body, "input": input})
        return self.fetch(api.Run, "POST", ("runs",), content=content, key=idempotency_key)

    def run(self, id: str) -> api.Run:
        return self.fetch(api.Run, "GET", ("runs", id))

    def node(self, run_id: str, path: str) -> api.Node:
        return self.fetch(api.Node, "GET", ("runs", run_id, "nodes", path))

    def wait(self, id: str, *, timeout: float | None = None, or_paused: bool = False) -> api.Run:
        """The run once it has ended or, with `or_paused`, paused. Raises `TimeoutError`."""
        deadline, pause = None if timeout is None else time.monotonic() + timeout, 0.02
        while (run := self.run(id)).status not in ENDED and not (or_paused and run.status == "paused"):
            if deadline is not None and time.monotonic() >= deadline:
                raise TimeoutError(f"The run {id} is still {run.status} after {timeout} s.")
            time.sleep(pause)
            pause = min(pause * 1.3, 1)
        return run

    def stream(self, id: str, after_seq: int = 0) -> Iterator[api.Event]:
        """Each event once and in order, to the run's end. A broken connection is picked up where it broke."""
        heard_at = time.monotonic()
        while True:
            try:
                with self._exchange("GET", ("runs", id, "stream"), params={"afterSeq": after_seq}) as response:
                    for line in _lines(response):
                        heard_at = time.monotonic()
                        if line.startswith(b"data:"):
                            event = api.Event.model_validate_json(line[5:])
                            after_seq = event.seq
                            yield event
                run = self.run(id)
                if run.status in ENDED and run.last_seq <= after_seq:
                    return
            except Unavailable:
                if time.monotonic() - heard_at > self._reconnect_for:
                    raise
            time.sleep(_RECONNECT_PAUSE)

    def command(
        self, run_id: str, type: str, payload: Json = None, *, idempotency_key: str | None = None
    ) -> api.Command:
        content = dumps({"type": type, "payload": payload})
        return self.fetch(api.Command, "POST", ("runs", run_id, "commands"), content=content, key=idempotency_key)

    def send_event(
        self, name: str, key: str | int, payload: Json = None, *, idempotency_key: str | None = None
    ) -> api.Announced:
        """To every run that waits for this name and key, or else to the first that will."""
        content = dumps({"name": name, "key": key, "payload": payload})
        return self.fetch(api.Announced, "POST", ("events",), content=content, key=idempotency_key)

    def upload(self, source: Path | bytes, name: str | None = None) -> api.File:
        """Store a file. What this gives can be put in a run's input. Its media type goes by its name."""
        if isinstance(source, bytes):
            return self.fetch(api.File, "POST", ("files",), content=source, params={"name": name})
        with source.open("rb") as stream:
            # httpx would declare the length of a pipe as 0.
            content = stream if source.is_file() else iter(partial(stream.read, limits.MIB), b"")
            return self.fetch(api.File, "POST", ("files",), content=content, params={"name": name or source.name})

    def download(self, file_id: str, target: Path) -> None:
        with self._exchange("GET", ("files", file_id)) as response, target.open("wb") as stream:
            stream.writelines(response.iter_bytes())

    def fetch(self, shape: type[Shape], method: str, path: tuple[str, ...], **options: Json) -> Shape:
        """Any route, by the parts of its path under `/api/v1`."""
        content = self.request(method, path, **options)
        try:
            return shape.model_validate_json(content)
        except ValueError:
            raise Unavailable(f"{self.url} does not answer as a Stockpot gateway does. Check the URL.") from None

    def request(self, method: str, path: tuple[str, ...], **options: Json) -> bytes:
        with self._exchange(method, path, **options) as response:
            return response.read()

    @contextmanager
    def _exchange(
        self,
        method: str,
        path: tuple[str, ...],
        *,
        content: str | bytes | Iterable[bytes] | None = None,
        params: Mapping[str, Json] | None = None,
        key: str | None = None,
        timeout: float = _TIMEOUT,
    ) -> Iterator[httpx.Response]:
        route = "/".join(quote(part, safe="") for part in path)
        query = {name: value for name, value in (params or {}).items() if value is not None}
        headers = {"Idempotency-Key": key} if key else {}
        try:
            with self._http.stream(
                method, route, content=content, params=query, headers=headers, timeout=timeout
            ) as response:
                if not response.is_success:
                    raise error_of(response)
                yield response
        except httpx.TransportError as error:
            raise Unavailable(f"The gateway at {self.url} does not answer: {error or type(error).__name__}") from None


def http_options(url: str, api_key: str | None) -> dict[str, Json]:
    """For an httpx client that talks to this gateway."""
    try:
        headers = httpx.Headers({"Authorization": f"Bearer {api_key.strip()}"} if api_key else {})
        return {"headers": headers, "trust_env": httpx.URL(url).host not in ("127.0.0.1", "localhost", "::1")}
    except (httpx.InvalidURL, UnicodeError) as error:
        raise BadValue(f"The URL `{url}` or its API key cannot be used: {error}") from None


def _content(recipe: str | bytes | Mapping[str, Json]) -> str | bytes:
    return recipe if isinstance(recipe, str | bytes) else dumps(recipe)


def _lines(response: httpx.Response) -> Iterator[bytes]:
    """httpx's own lines also end at characters, such as U+2028, that JSON may hold."""
    rest = b""
    for chunk in response.iter_bytes():
        *lines, rest = (rest + chunk).split(b"\n")
        yield from lines


def error_of(response: httpx.Response) -> StockpotError:
    try:
        problem = api.ProblemDocument.model_validate_json(response.read())
    except ValueError:
        return Unavailable(f"{response.url} answered {response.status_code}, and not as a Stockpot gateway does.")
    if response.status_code == 422:
        return Invalid(problem.errors, code=problem.code)
    return _ERRORS.get(response.status_code, Unavailable)(problem.detail, code=problem.code)
