"""The processes in which documents are read and written."""

from activities.builtin.data.formats import bounds
from activities.builtin.data.formats.doubts import warnings_for
from stockpot import Context
from stockpot.apart.pool import Crashed, Job, OutOfMemory, Pool, TooSlow
from stockpot.errors import BadValue, ComponentError, LimitExceeded
from stockpot.values import Json

_pool = Pool("documents", 2)


async def run_apart(function: str, arguments: dict[str, Json], subject: str, ctx: Context, *, fix: str = "") -> Json:
    """`function` is named from `activities.builtin.data`. What it logs is a warning."""
    job = Job(f"activities.builtin.data.{function}", arguments, bounds.SECONDS, bounds.MEMORY)
    with warnings_for(ctx) as warn:
        try:
            return await _pool.run(job, lambda message, level: warn(message))
        except (TooSlow, OutOfMemory) as error:
            raise LimitExceeded(f"{subject}: {error.message} {fix or 'Split it into smaller ones.'}") from None
        except ComponentError as error:
            kind = LimitExceeded if error.code == LimitExceeded.code else BadValue
            raise kind(error.message, code=error.code) from None
        except Crashed as error:
            raise BadValue(f"{subject} may be damaged. {error.message}", code="invalid_file") from None
