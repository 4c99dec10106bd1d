"""Outputs that are made of other outputs, such as the list of a `foreach`.

Their work is done by the time that they prove too large, so nothing fails then. A note takes their place, and only a
node that reads it fails.
"""

from stockpot.engine.state import Body
from stockpot.errors import LimitExceeded
from stockpot.values import Json, limits
from stockpot.values.measuring import Scale

_NOTE = "stockpot.omitted"


def omitted(what: str) -> Json:
    return {
        _NOTE: f"{what} is over the limit of {limits.GATHERED_BYTES // limits.MIB} MiB for gathered outputs, and was "
        "not kept. Give the body an `output` with only what is needed, or pass large content as files."
    }


def is_omitted(value: Json) -> bool:
    return type(value) is dict and _NOTE in value


def readable(value: Json) -> Json:
    if is_omitted(value):
        raise LimitExceeded(str(value[_NOTE]))
    return value


def within_limit(scale: Scale, value: Json, what: str) -> Json:
    if type(value) is dict and (note := next(filter(is_omitted, value.values()), None)):
        return note  # under a key, as the output of one of several end nodes, it would pass for data
    return value if scale.weigh(value, what) <= limits.GATHERED_BYTES else omitted(what)


def gather(scale: Scale, body: Body, index: int, output: Json) -> None:
    """Beyond the limit, the body remembers only which of its items are done."""
    was_within = body.size <= limits.GATHERED_BYTES
    body.size += 1 + (limits.GATHERED_BYTES if is_omitted(output) else scale.weigh(output, "The output"))
    is_within = body.size <= limits.GATHERED_BYTES
    if was_within and not is_within:
        body.results = dict.fromkeys(body.results)
    body.results[index] = output if is_within else None


def gathered(body: Body, path: str) -> Json:
    if body.size > limits.GATHERED_BYTES:
        return omitted(f"The output of `{path}`")
    return [body.results[index] for index in range(len(body.results))]
