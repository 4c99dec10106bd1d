"""Reads a definition as an admin sends it. No message repeats a value, since any field may have got a credential."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from pydantic import ValidationError
from pydantic.alias_generators import to_camel
from pydantic_core import ErrorDetails

from stockpot.connections.addresses import addresses_in
from stockpot.connections.assertions import as_pem
from stockpot.connections.definitions import (
    NAME,
    Aws,
    Basic,
    Bearer,
    Database,
    Definition,
    Imap,
    Mail,
    Named,
    OAuth2,
    Smtp,
)
from stockpot.connections.origins import Origins
from stockpot.connections.places import host_name, place_of
from stockpot.egress.targets import parse_url
from stockpot.errors import BadValue, Invalid, Problem, suggest
from stockpot.values import Json, as_text, clip, dotted, preview
from stockpot.values.validation import keys_of

_MODELS: dict[str, type[Definition]] = {
    "bearer": Bearer,
    "basic": Basic,
    "header": Named,
    "query": Named,
    "oauth2": OAuth2,
    "aws": Aws,
    "database": Database,
    "smtp": Smtp,
    "imap": Imap,
}
_MAIL_PORTS = {
    "smtp": {"starttls": 587, "implicit": 465, "none": 25},
    "imap": {"implicit": 993, "starttls": 143, "none": 143},
}
"""The first of each is the usual one."""
_LONGEST, _MOST = 16 * 1024, 200
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_AROUND = " \t\r\n\ufeff\u00a0\u200b"
_OF_THE_MESSAGE = {"host", "content-length", "transfer-encoding", "connection", "upgrade", "te", "trailer", "expect"}
_OF_THE_PROTOCOL = {
    *("client_id", "client_secret", "grant_type", "response_type", "redirect_uri", "scope", "state", "assertion"),
    *("code", "code_challenge", "code_challenge_method", "code_verifier", "refresh_token", "iat", "exp"),
}


def check_name(name: str) -> None:
    if not re.fullmatch(NAME, name):
        message = f"{preview(name)} is not a connection's name. Use up to 100 letters, digits, `_`, `-` and `.`."
        raise Invalid([Problem("name", message)])


def read_definition(body: Json) -> Definition:
    if not isinstance(body, dict):
        raise Invalid([Problem("", "The body should be an object with `type` and the type's fields.")])
    kind = body.get("type")
    if not isinstance(kind, str) or kind not in _MODELS:
        raise Invalid([Problem("type", f"`type` should be one of {', '.join(f'`{each}`' for each in _MODELS)}.")])
    model = _MODELS[kind]
    try:
        definition = model.model_validate(_as_meant(_with_port(kind, body) if kind in _MAIL_PORTS else body))
    except ValidationError as invalid:
        raise Invalid([_problem(error, kind) for error in invalid.errors()[:20]]) from None
    problems = []
    for field, tidy in _rules(definition).items():
        try:
            if (value := getattr(definition, field)) is not None:
                setattr(definition, field, tidy(value))
        except BadValue as flaw:
            key = model.model_fields[field].alias or field
            problems.append(Problem(key, f"`{key}` {flaw.message}"))
    if isinstance(definition, Mail):
        problems += _misfits_of_sign_in(definition)
    if isinstance(definition, OAuth2):
        problems += _misfits_of_grant(definition)
    if problems:
        raise Invalid(problems)
    return definition


def _as_meant(body: dict[str, Json]) -> dict[str, Json]:
    """Null is as good as left out, and so is an optional field's empty text, which an unset variable leaves."""
    body = {key: value for key, value in body.items() if value is not None}
    for key in ("authorizeUrl", "clientSecret", "privateKey", "sessionToken"):
        if isinstance(body.get(key), str) and not body[key].strip(_AROUND):
            del body[key]
    for key in ("scopes", "hosts"):
        if isinstance(body.get(key), str):
            body[key] = body[key].replace(",", " ").split()
    if isinstance(params := body.get("params"), dict):
        given = ((name, value) for name, value in params.items() if value is not None)
        body["params"] = {name: as_text(value) if isinstance(value, int | float) else value for name, value in given}
    return body


def _with_port(kind: str, body: dict[str, Json]) -> dict[str, Json]:
    """`port` and `tls` each follow from the other. No port means `none`: that has to be said."""
    body, ports = {key: value for key, value in body.items() if value not in (None, "")}, _MAIL_PORTS[kind]
    secure = [tls for tls in ports if tls != "none"]
    tls = body.setdefault(
        "tls", next((each for each in secure if str(ports[each]) == str(body.get("port"))), secure[0])
    )
    return {"port": ports.get(str(tls), ports[secure[0]]), **body}


def _problem(error: ErrorDetails, kind: str) -> Problem:
    path = clip(dotted(error["loc"]), 60)
    match error["type"]:
        case "extra_forbidden":
            message = f"The type `{kind}` has no field `{path}`.{suggest(path, keys_of(_MODELS[kind]))}"
        case "missing":
            message = f"The type `{kind}` needs `{path}`."
        case "string_type":
            message = f"`{path}` should be a text, in quotes."
        case "dict_type":
            message = f"`{path}` should be an object of names and values."
        case _:
            message = f"`{path}` {error['msg'].removeprefix('Input ')}."
    return Problem(path, message)


def _rules(definition: Definition) -> dict[str, Callable[[Json], Json]]:
    """Each gives its field's value as it is stored, or raises the rest of a sentence that begins with the field."""
    rules: dict[str, Callable[[Json], Json]] = {"base_url": partial(_url, may_have_query=False), "hosts": _hosts}
    match definition:
        case Database():
            return {"url": _database_url}
        case Mail():
            rules = {"host": lambda text: host_name(_line(text)), "username": _line, "password": _password}
            return rules | {"oauth": _connection_name} | ({"sender": _sender} if isinstance(definition, Smtp) else {})
        case Bearer():
            return rules | {"token": _token}
        case Basic():
            return rules | {"username": _username, "password": _password}
        case Named():
            return rules | {"name": _header_name if definition.type == "header" else _line, "value": _line}
        case Aws():
            keys = dict.fromkeys(("access_key_id", "secret_access_key", "session_token"), _word)
            return rules | keys | {"region": _label, "service": _label}
    rules |= {"token_url": _url, "authorize_url": _url, "client_id": _line, "client_secret": _line}
    return rules | {"private_key": as_pem, "scopes": _scopes, "params": _params}


def _line(text: str) -> str:
    """What was pasted or piped often has a line break at its end."""
    if not (text := text.strip(_AROUND)):
        raise BadValue("is empty.")
    return _password(text)


def _password(text: str) -> str:
    """It may be empty, and its spaces count."""
    if len(text := text.rstrip("\r\n")) > _LONGEST:
        raise BadValue(f"is longer than {_LONGEST:,} characters.")
    if _CONTROL.search(text):
        raise BadValue("holds a line break or a control character. Give it as one line.")
    return text


def _word(text: str) -> str:
    if not re.fullmatch(r"[!-~]+", text := _line(text)):
        raise BadValue("holds a space or a character that is not ASCII. Copy it again, with nothing around it.")
    return text


def _token(text: str) -> str:
    return _word(re.sub(r"(?i)^bearer +", "", _line(text)))


def _username(text: str) -> str:
    """Some services take a key as the password, with no user."""
    if ":" in text:
        raise BadValue("holds a `:`, which Basic authentication cannot carry. What follows it goes in `password`.")
    return _password(text.strip(_AROUND))


def _label(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", text := _line(text)):
        raise BadValue("should be one word, as AWS writes it: a region like `eu-west-1`, a service like `s3`.")
    return text


def _header_name(text: str) -> str:
    if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", text := _line(text), re.ASCII):
        raise BadValue("is not a header's name. Write it like `X-Api-Key`, with no colon and no value.")
    if text.lower() in _OF_THE_MESSAGE:
        raise BadValue(f"cannot be `{text}`, which is a part of how a request is sent. Name the credential's header.")
    return text


def _url(text: str, *, may_have_query: bool = True) -> str:
    text = _line(text)
    try:
        url = parse_url(text)
    except BadValue:
        raise BadValue("is not an http:// or https:// URL. Write it like `https://api.example.com/v1`.") from None
    if url.userinfo:
        raise BadValue("has a user or a password in it. Those go in fields of their own.")
    if re.search(r"[\s{}<>\\]", text):
        raise BadValue("holds a space, a backslash or a placeholder such as `{tenant}`. Give the URL as it is called.")
    if "#" in text:
        raise BadValue("has a fragment. Leave out the `#` and what follows it.")
    if "?" in text and not may_have_query:
        raise BadValue("has a query. Leave it out: a key in the query is a connection of the type `query`.")
    return text


def _database_url(text: str) -> str:
    place_of(text := _line(text))
    return text


def _connection_name(text: str) -> str:
    if not re.fullmatch(NAME, text := _line(text)):
        raise BadValue("should be the name of a connection of the type `oauth2`.")
    return text


def _sender(text: str) -> str:
    text = _line(text)
    with suppress(BadValue):
        if len(addresses_in(text)) == 1:
            return text
    raise BadValue("should be one address, like `shop@example.com` or `The Shop <shop@example.com>`.")


def _few(items: list[str]) -> list[str]:
    if len(items) > _MOST:
        raise BadValue(f"has more than {_MOST} entries.")
    return items


def _hosts(hosts: list[str]) -> list[str]:
    for number, host in enumerate(_few(hosts), 1):
        try:
            Origins("https://example.com", [_line(host)])
        except BadValue:
            raise BadValue(
                f"has something other than a host as its entry {number}. Write it like `files.example.com`, "
                "`*.example.com` or `http://example.com:8080`, with no path and no user."
            ) from None
    return list(dict.fromkeys(map(_line, hosts)))


def _scopes(scopes: list[str]) -> list[str]:
    return list(dict.fromkeys(_word(scope) for each in _few(scopes) for scope in each.split()))


def _params(params: dict[str, str]) -> dict[str, str]:
    for name in _few(list(params)):
        if name in _OF_THE_PROTOCOL:
            raise BadValue(f"cannot have `{name}`, which Stockpot sets itself or from another field.")
        if not name or len(name + params[name]) > _LONGEST:
            raise BadValue(f"has an entry with no name, or of more than {_LONGEST:,} characters.")
    return params


def _misfits_of_sign_in(definition: Mail) -> Iterator[Problem]:
    if definition.password and definition.oauth:
        yield Problem("oauth", "`oauth` stands in for `password`. Give only one of them.")
    if definition.username is None:
        if definition.type == "imap" or definition.password or definition.oauth:
            yield Problem("username", "Signing in needs `username`, which is usually the mailbox's address.")
    elif not (definition.password or definition.oauth):
        yield Problem("password", "`username` needs a `password`, or `oauth`: the name of an OAuth 2 connection.")


def _misfits_of_grant(definition: OAuth2) -> Iterator[Problem]:
    needed = {"client_credentials": "client_secret", "authorization_code": "authorize_url", "jwt_bearer": "private_key"}
    for grant, field in needed.items():
        key, is_given = to_camel(field), getattr(definition, field) is not None
        if grant == definition.grant and not is_given:
            yield Problem(key, f"The grant `{grant}` needs `{key}`.")
        elif grant != definition.grant and is_given and field == "private_key":
            yield Problem(key, f"`{key}` is only for the grant `{grant}`. Leave it out, or change `grant`.")
