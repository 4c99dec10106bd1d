from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from activities.builtin.scripts.languages import javascript, python
from activities.builtin.scripts.languages.script import Language, Script
from stockpot import Context, Extra, component
from stockpot.errors import BadValue
from stockpot.language.catalogue import Flaw, Verbatim
from stockpot.values import Json
from stockpot.values.durations import Duration, parse_duration

_LONGEST = 60.0
_LANGUAGES: dict[str, Language] = {"python": python, "javascript": javascript}


def _check(settings: dict[str, Json]) -> Iterator[Flaw]:
    source, inputs, seconds = settings["source"], settings.get("inputs"), _LONGEST
    inputs = inputs if isinstance(inputs, dict) else {}
    language = _LANGUAGES[settings.get("language", "python")]
    if isinstance(source, str):
        variables = ["data", *(name for name in inputs if _is_fit(name, language))]
        for message, line, column in language.mistakes_in(source, variables):
            yield "source", f"{message} (line {line}, column {column}).", line, column
    try:
        seconds = seconds if settings.get("time_limit", ...) is ... else parse_duration(settings["time_limit"])
    except BadValue as error:
        yield "time_limit", error.message
    yield from _unfit_settings(seconds, inputs, language)


def _unfit_settings(seconds: float, inputs: dict[str, Json], language: Language) -> Iterator[Flaw]:
    if not 0 < seconds <= _LONGEST:
        yield "time_limit", f"`time_limit` should be above 0 and at most {_LONGEST:g}s."
    for name in inputs:
        if not _is_fit(name, language):
            yield "inputs", f"`{name}` in `inputs` cannot be the name of a variable. Rename it."


def _is_fit(name: str, language: Language) -> bool:
    return name != "data" and language.is_name(name)


@component(pure=True, check=_check, extras=[Extra("js", when={"language": ["javascript"]})])
async def code(
    source: Annotated[str, Verbatim(when={"language": ["javascript"]})],
    inputs: dict[str, Json] | None = None,
    time_limit: Duration = 10,
    memory_mib: Annotated[int, Field(ge=8, le=1024)] = 256,
    language: Literal["python", "javascript"] = "python",
    *,
    ctx: Context,
) -> Json:
    """Runs sandboxed Python or JavaScript that sees `data` and its `inputs`.

    The output is what it returns or, in Python, its last expression.
    """
    for _, message, *_ in _unfit_settings(time_limit, inputs or {}, _LANGUAGES[language]):
        raise BadValue(message, code="invalid_settings")
    script = Script(source, {"data": ctx.data, **(inputs or {})}, time_limit, memory_mib)
    return await _LANGUAGES[language].run(script, ctx)
