from collections.abc import Iterator

from stockpot import Context, component
from stockpot.errors import BadValue
from stockpot.language.catalogue import Flaw
from stockpot.memory.changes import Change, Op, Scope
from stockpot.memory.settings import check_key_and_ttl, flaws_of_key_and_ttl, without_secrets
from stockpot.values import Json, is_number, preview
from stockpot.values.durations import Duration

_UNUSED = {"get": ("value", "ttl"), "delete": ("value", "ttl"), "set": ("default",)}


def _flaws(settings: dict[str, Json]) -> Iterator[Flaw]:
    yield from flaws_of_key_and_ttl(settings)
    op, default = settings.get("op") or ("set" if "value" in settings else "get"), settings.get("default")
    yield from ((key, f"`op: {op}` makes no use of it.") for key in _UNUSED.get(op, ()) if key in settings)
    if op in ("set", "append") and "value" not in settings:
        yield "op", _needs_value(op)
    if op == "add" and (value := settings.get("value", 1)) is not ... and not is_number(value):
        yield "value", f"`add` needs a number, not {preview(value)}."
    if op == "add" and default not in (None, ...) and not is_number(default):
        yield "default", f"`add` needs a number to start from, not {preview(default)}."
    if op == "append" and default not in (None, ...) and not isinstance(default, list):
        yield "default", f"`append` needs a list to start from, not {preview(default)}."


def _needs_value(op: str) -> str:
    return f'`{op}` needs a `value`, such as "{{{{ data }}}}".'


@component(data=False, pure=True, check=_flaws)
async def state(
    key: str,
    op: Op | None = None,
    value: Json = ...,
    default: Json = None,
    ttl: Duration | None = None,
    scope: Scope = "recipe",
    *,
    ctx: Context,
) -> Json:
    """Reads or changes a value that outlasts the run, and gives the value after the operation."""
    check_key_and_ttl(key, ttl)
    op = op or ("get" if value is ... else "set")
    if value is ... and op in ("set", "append"):
        raise BadValue(f"with.op: {_needs_value(op)}", code="invalid_settings")
    given = [1 if value is ... else value, default]
    value, default = safe = without_secrets(given)
    if safe != given:
        ctx.log("`state` keeps no secret, so `***` has taken the place of one.", "warning")
    return await ctx._change_state(Change(key, op, value, default, ttl, scope))
