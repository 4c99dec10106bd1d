"""From an operation's settings to those of `http`."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from stockpot.egress.fields import urlencoded
from stockpot.errors import suggest
from stockpot.language.operations import Location, Operation, Parameter
from stockpot.openapi import styles
from stockpot.openapi.payloads import payload_of
from stockpot.openapi.styles import PLACEHOLDER, Styled, invalid
from stockpot.values import Json, as_text, clip, is_file, preview

PASSED_ON = ("connection", "response", "ok", "paginate")

_FURTHER = ("headers", "query")
"""For what a document has left out."""
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_SEGMENT = re.compile(r"(?:\{[^{}]+\}|[^/?{])+|\?.*")


def http_settings(operation: Operation, settings: dict[str, Json]) -> dict[str, Json]:
    """With a `connection`, the `url` is relative. Raises `BadValue` with the code `invalid_settings`."""
    _check_keys(operation, settings)
    given = {key: value for key, value in settings.items() if value is not None}
    own = {key: value for key, value in given.items() if key not in operation.parameters}
    request = _Request(operation, given)
    url = request.path() if "connection" in own else f"{operation.server}{request.path()}"
    if query := "&".join(filter(None, [*request.query(), urlencoded(_further(own, "query"), "query")])):
        url += ("&" if "?" in url else "?") + query
    headers = _merged(request.headers(), _further(own, "headers"))
    fields = {each.name: value for each, _, value in request.within("form")}
    payload = payload_of(operation, own.get("body"), fields, _header(headers, "content-type"))
    usual = {"Accept": operation.accept, "Content-Type": payload and payload.content_type}
    headers = _merged({name: value for name, value in usual.items() if value}, headers)
    if cookies := list(request.cookies()):
        headers = _merged(headers, {"Cookie": "; ".join(filter(None, [*cookies, _header(headers, "cookie")]))})
    return {
        "url": url,
        "method": operation.method,
        "headers": headers,
        **({payload.setting: payload.value} if payload else {}),
        **{key: own[key] for key in PASSED_ON if key in own},
    }


def _check_keys(operation: Operation, settings: dict[str, Json]) -> None:
    known = dict.fromkeys([*operation.parameters, *PASSED_ON, *_FURTHER, *["body"] * bool(operation.media_type)])
    flaws = [
        f"with has the unknown key `{clip(key, 100)}`.{suggest(key, known)}" for key in settings if key not in known
    ]
    body = settings.get("body")
    fields = {key: value for key, value in body.items() if value is not None} if isinstance(body, dict) else body
    required = [key for key, each in operation.parameters.items() if each.required or each.location == "path"]
    for key in required + ["body"] * operation.needs_body:
        if settings.get(key) is None and not operation.may_be_in_body(key, fields):
            flaws.append(f"with.{key} is {'null' if key in settings else 'missing'}, but the operation requires it.")
    if operation.server is None and settings.get("connection") is None:
        flaws.append("with needs a `connection`, since the document does not say where its server is.")
    if flaws:
        raise invalid(" ".join(flaws[:10]))


def _further(own: dict[str, Json], setting: str) -> dict[str, Json]:
    values = own.get(setting, {})
    if not isinstance(values, dict) or is_file(values):
        raise invalid(f"with.{setting} should be an object of names and values.")
    return values


def _header(headers: dict[str, Json], wanted: str) -> str | None:
    return next((as_text(value) for name, value in headers.items() if name.lower() == wanted and value), None)


def _merged(*layers: dict[str, Json]) -> dict[str, Json]:
    """A later header replaces an earlier one, in whatever case they are written."""
    return dict({name.lower(): (name, value) for layer in layers for name, value in layer.items()}.values())


class _Request:
    def __init__(self, operation: Operation, given: dict[str, Json]) -> None:
        self._operation, self._given = operation, given

    def within(self, location: Location) -> Iterator[tuple[Parameter, str, Json]]:
        for setting, parameter in self._operation.parameters.items():
            if parameter.location == location and setting in self._given:
                yield parameter, setting, self._given[setting]

    def path(self) -> str:
        texts, settings = {}, {}
        for parameter, setting, value in self.within("path"):
            styled = Styled(parameter, setting, value, styles.in_url)
            if styled.is_empty:
                raise invalid(f"with.{setting} is empty, which would ask for another path. Give it a value.")
            texts[parameter.name], settings[parameter.name] = styled.text(), setting

        def filled(segment: re.Match[str]) -> str:
            text = PLACEHOLDER.sub(lambda found: texts[found[1]], segment[0])
            # Encoding is of no help, since servers read `%2E` as a dot. Some also drop what follows a `;`.
            if unquote(text.partition(";")[0]) in (".", "..") and (first := PLACEHOLDER.search(segment[0])):
                setting = settings[first[1]]
                raise invalid(f"with.{setting} is {preview(self._given[setting])}, which would ask for another path.")
            return text

        return _SEGMENT.sub(filled, self._operation.path)

    def query(self) -> Iterator[str]:
        for parameter, setting, value in self.within("query"):
            escape = styles.in_url_with_reserved if parameter.allows_reserved else styles.in_url
            for name, text in Styled(parameter, setting, value, escape).pairs():
                yield f"{styles.in_url(name).replace('%24', '$')}={text}"  # OData's names start with `$`

    def headers(self) -> dict[str, Json]:
        headers = {}
        for parameter, setting, value in self.within("header"):
            headers[parameter.name] = Styled(parameter, setting, value, styles.as_it_is).text()
            if _CONTROL.search(headers[parameter.name]):
                raise invalid(f"with.{setting} holds a line break or a control character, which a header cannot.")
        return headers

    def cookies(self) -> Iterator[str]:
        for parameter, setting, value in self.within("cookie"):
            for name, text in Styled(parameter, setting, value, styles.in_cookie).pairs():
                yield f"{name if name == parameter.name else styles.in_url(name)}={text}"
