"""Filters for JSON, URLs, SQL, base64 and digests. Text counts as its UTF-8 bytes, any other value as its JSON."""

import base64
import hashlib
import hmac
from collections.abc import Callable, Collection
from typing import Annotated, Literal, get_args
from urllib.parse import quote, unquote

import pydantic_core

from stockpot.errors import ExpressionError, suggest
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.no_files import refuse_file
from stockpot.language.expressions.uuids import uuid_of
from stockpot.values import Json, as_text, limits, loads, preview

Algorithm = Literal["md5", "sha1", "sha256", "sha384", "sha512"]
Spelling = Literal["hex", "base64", "base64url"]

_ALGORITHMS = get_args(Algorithm)
_SPELLINGS: dict[str, Callable[[bytes], str]] = {
    "hex": bytes.hex,
    "base64": lambda content: base64.b64encode(content).decode(),
    "base64url": lambda content: base64.urlsafe_b64encode(content).decode().rstrip("="),
}


def percent_encode(value: Json) -> str:
    budget = BUDGET.get()
    text = budget.text(value)
    budget.step(6 + len(text) // (5 if text.isascii() else 2))
    # A bare `..` would climb out of the path that it is inserted into.
    return text.replace(".", "%2E") if text in (".", "..") else quote(text, safe="")


def _urlencode(value: Json) -> str:
    refuse_file(value)
    if isinstance(value, dict):
        return "&".join(f"{percent_encode(key)}={percent_encode(item)}" for key, item in value.items())
    return percent_encode(value)


def _urldecode(text: str, plus: bool = True) -> str:
    if not isinstance(text, str):
        raise TypeError("it needs text")
    BUDGET.get().step(8 + len(BUDGET.get().hold(text)) // (16 if text.isascii() else 1) + 3 * text.count("%"))
    try:
        return unquote(text.replace("+", " ") if plus else text, errors="strict")
    except UnicodeDecodeError:
        raise ExpressionError(f"{preview(text)} is the percent-encoding of bytes that are not UTF-8 text.") from None


def _identifier(name: str | list[str]) -> str:
    """As standard SQL quotes it. `sql` takes the name itself, and quotes it as its database does."""
    names = name if isinstance(name, list) else [name]
    BUDGET.get().step(3 * len(names))
    return ", ".join('"{}"'.format(BUDGET.get().text(each).replace('"', '""')) for each in names)


def _check_indent(indent: int) -> None:
    if type(indent) is not int or not 0 <= indent <= 8:
        raise ExpressionError(f"`tojson` takes an indent from 0 to 8, not {preview(indent)}.")


def _tojson(value: Json, indent: Annotated[int | None, _check_indent] = None) -> str:
    BUDGET.get().step(2)
    compact = BUDGET.get().json(value)
    if indent is None:
        return compact
    _check_indent(indent)
    brackets = compact.count("[") + compact.count("{")
    BUDGET.get().allocate((compact.count(",") + 2 * brackets) * indent * _depth(value))
    return pydantic_core.to_json(value, indent=indent).decode()


def _depth(value: Json) -> int:
    level = [value]
    for depth in range(limits.JSON_DEPTH):
        BUDGET.get().step(5 + len(level))
        nested = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        if not (level := [item for items in nested for item in items]):
            return depth
    return limits.JSON_DEPTH


def _fromjson(text: str) -> Json:
    if not isinstance(text, str):
        raise TypeError("it needs text")
    BUDGET.get().hold(text)
    brackets = text.count("[") + text.count("{")
    BUDGET.get().step(16 + len(text) // 32 + text.count(",") // 2 + 3 * min(brackets, len(text) // 2))
    return loads(text)


def _bytes(value: Json) -> bytes:
    content = BUDGET.get().text(value).encode()
    BUDGET.get().step(8 + len(content) // 64)
    return content


def _b64encode(value: Json, url: bool = False) -> str:
    return _SPELLINGS["base64url" if url else "base64"](_bytes(value))


def _b64decode(text: str) -> str:
    BUDGET.get().step(10 + len(BUDGET.get().hold(text)) // 16)
    packed = "".join(text.split()).rstrip("=")
    try:
        return base64.b64decode(packed + "=" * (-len(packed) % 4), altchars=b"-_", validate=True).decode()
    except UnicodeDecodeError:
        raise ExpressionError(f"{preview(text)} is the base64 of bytes that are not UTF-8 text.") from None
    except ValueError:
        raise ExpressionError(f"{preview(text)} is not base64.") from None


def _hash(value: Json, algorithm: Algorithm = "sha256", output: Spelling = "hex") -> str:
    digest = hashlib.new(_one_of(algorithm, _ALGORITHMS), _bytes(value), usedforsecurity=False).digest()
    return _SPELLINGS[_one_of(output, _SPELLINGS)](digest)


def _hmac(value: Json, key: Json, algorithm: Algorithm = "sha256", output: Spelling = "hex") -> str:
    digest = hmac.digest(_bytes(key), _bytes(value), _one_of(algorithm, _ALGORITHMS))
    return _SPELLINGS[_one_of(output, _SPELLINGS)](digest)


def _one_of(name: Json, choices: Collection[str]) -> str:
    if name not in choices:
        raise ExpressionError(f"{preview(name)} is not one of the choices here.{suggest(as_text(name), choices)}")
    return str(name)


FILTERS: dict[str, Callable[..., Json]] = {
    "b64decode": _b64decode,
    "b64encode": _b64encode,
    "fromjson": _fromjson,
    "hash": _hash,
    "hmac": _hmac,
    "identifier": _identifier,
    "tojson": _tojson,
    "urldecode": _urldecode,
    "urlencode": _urlencode,
    "uuid": uuid_of,
}
