"""Plain Jinja."""

from contextlib import suppress
from functools import cache, partial

import jinja2

JINJA = jinja2.Environment(undefined=jinja2.StrictUndefined)
compiled = cache(partial(JINJA.compile_expression, undefined_to_none=False))


def render(template, names):
    """A text is one expression or none."""
    match template:
        case dict():
            return {key: render(value, names) for key, value in template.items()}
        case list():
            return [render(value, names) for value in template]
        case str() if template.startswith("{{"):
            value = compiled(template[2:-2])(names)
            return str(value) if isinstance(value, jinja2.Undefined) else value  # which raises
    return template


def holds(condition, names):
    return bool(compiled(condition)(names) if isinstance(condition, str) else condition)


def holds_for(failure, test, names):
    """A side of an `or` that reads what the error lacks does not hold."""
    for side in str(test).split(" or "):
        with suppress(jinja2.UndefinedError):
            if holds(side, names | {"error": failure.data}):
                return True
    return False
