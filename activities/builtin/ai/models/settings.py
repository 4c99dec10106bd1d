"""Which model is asked, and what `stockpot validate` can tell of that."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NotRequired

from typing_extensions import TypedDict

from stockpot.language.catalogue import Extra
from stockpot.values import Json
from stockpot.values.schemas import schema_flaw

Provider = Literal["anthropic", "openai", "google"]

BASE_URLS = {
    "anthropic": "https://api.anthropic.com",
    "openai": "https://api.openai.com/v1",
    "google": "https://generativelanguage.googleapis.com",
}
ANTHROPIC_MAX_TOKENS = 4_096
EXTRAS = [Extra("ai", when={"provider": ["google"]})]

_LIKE_AN_EXPRESSION = re.compile(r"(input|data|nodes|item|run)\.[\w.]+")

NOTHING_TO_ASK = "There is nothing to ask the model. Give it a `prompt`, or `messages`."
TWO_CREDENTIALS = "`api_key` and `connection` both give the credential. Leave one out."


@dataclass(frozen=True)
class Model:
    provider: Provider
    model: str
    base_url: str | None = None
    api_key: str | None = None
    connection: str | None = None
    max_tokens: int | None = None
    temperature: float | None = None


class Turn(TypedDict):
    """One of `messages`."""

    role: Literal["system", "user", "assistant"]
    content: Json
    files: NotRequired[Json]


def server_of(settings: dict[str, Json]) -> list[Json]:
    if settings.get("connection") is not None:  # which may lead anywhere, so no secret that is for one host opens
        return ["connection://elsewhere"]
    return [settings.get("base_url") or BASE_URLS.get(str(settings.get("provider")))]


def check_credentials(settings: dict[str, Json]) -> Iterator[tuple[str, str]]:
    if isinstance(settings.get("connection"), str) and settings.get("api_key"):
        yield "api_key", TWO_CREDENTIALS


def check(settings: dict[str, Json]) -> Iterator[tuple[str, str]]:
    yield from check_credentials(settings)
    if all(settings.get(each) is None for each in ("prompt", "messages", "files")):
        yield "model", NOTHING_TO_ASK
    if isinstance(memory := settings.get("memory"), str) and _LIKE_AN_EXPRESSION.fullmatch(memory):
        yield "memory", f'All runs would share the one conversation "{memory}". Did you mean "{{{{ {memory} }}}}"?'
    if isinstance(memory, dict | list):
        yield "memory", "It should be the key itself. Its size and lifetime are `memory_bytes` and `memory_ttl`."
    schema = settings.get("schema")
    if isinstance(schema, dict) and _is_written_out(schema) and (flaw := flaw_of(schema)):
        yield "schema", flaw


def flaw_of(schema: Json) -> str | None:
    return (flaw := schema_flaw(schema)) and f"`schema` is not a JSON Schema that can be used: {flaw}."


def _is_written_out(value: Json) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return value is not ... and all(map(_is_written_out, parts))
