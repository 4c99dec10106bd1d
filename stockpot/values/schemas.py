"""Checking values against users' JSON Schemas: offline, in linear time and within a budget."""

import sys
from collections.abc import Callable, Iterator
from itertools import islice

import re2
from jsonschema import Draft202012Validator, SchemaError, ValidationError, validators
from referencing import Registry
from referencing.exceptions import Unresolvable

from stockpot.errors import BadValue, LimitExceeded, Problem
from stockpot.values import Json, Path, clip, dotted, limits, preview

_Keyword = Callable[[Json, Json, Json, Json], Iterator[ValidationError]]

_QUIET = re2.Options()
_QUIET.log_errors = False


def schema_flaw(schema: Json) -> str | None:
    """Why this is not a schema that can be used, if it is not."""
    try:
        Draft202012Validator.check_schema(schema)
    except SchemaError as error:
        return f"{dotted(error.path) or 'it'}: {clip(error.message, 200)}"
    return _slow_part(schema)


def _slow_part(schema: Json) -> str | None:
    if isinstance(schema, dict):
        if "patternProperties" in schema:
            return "`patternProperties` is not supported; use `propertyNames` with `additionalProperties`"
        if isinstance(pattern := schema.get("pattern"), str):
            try:
                re2.compile(pattern, _QUIET)
            except re2.error:
                return f"the pattern {preview(pattern)} must be RE2 syntax, without look-around or back-references"
        schema = list(schema.values())
    return next(filter(None, map(_slow_part, schema)), None) if isinstance(schema, list) else None


def mismatches(schema: Json, value: Json, at: Path, *, bounded: bool = True) -> list[Problem]:
    """The ways in which the value at `at` does not fit. Only code outside a workflow may lift the bound."""
    steps = limits.SCHEMA_STEPS if bounded else sys.maxsize

    def counted(name: str, keyword: _Keyword) -> _Keyword:
        def check(validator: Json, argument: Json, instance: Json, whole: Json) -> Iterator[ValidationError]:
            nonlocal steps
            steps -= 1 + (len(instance) ** 2 // 50 if name == "uniqueItems" and isinstance(instance, list) else 0)
            if steps < 0:
                raise LimitExceeded(
                    f"Checking {dotted(at)} against its schema takes more than the limit of "
                    f"{limits.SCHEMA_STEPS:,} steps. Use a simpler schema, or check the value in a component."
                )
            return keyword(validator, argument, instance, whole)

        return check

    keywords = {**Draft202012Validator.VALIDATORS, "pattern": _pattern}
    extend: Json = validators.extend
    validator = extend(Draft202012Validator, {name: counted(name, each) for name, each in keywords.items()})
    try:
        # An empty registry keeps `$ref` from fetching anything.
        errors = list(islice(validator(schema, registry=Registry()).iter_errors(value), 50))
    except Unresolvable as error:
        raise BadValue(f"The schema of {dotted(at)} refers to `{error.ref}`, which is not inside it.") from None
    except RecursionError:
        raise BadValue(f"The schema of {dotted(at)} refers to itself without end.") from None
    return [_problem((*at, *error.absolute_path), error) for error in errors]


def _pattern(_validator: Json, pattern: str, instance: Json, _schema: Json) -> Iterator[ValidationError]:
    if isinstance(instance, str) and not re2.search(pattern, instance, _QUIET):
        yield ValidationError(f"{instance!r} does not match {pattern!r}")


def _problem(path: Path, error: ValidationError) -> Problem:
    reason = error.message.replace(repr(error.instance), preview(error.instance), 1)
    return Problem(dotted(path), f"{dotted(path)}: {clip(reason, 400)}.")
