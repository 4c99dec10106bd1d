"""A worker under a supervisor. It says how its start went, so that a mistake can be told from a crash."""

import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from stockpot.errors import StockpotError, Unavailable
from stockpot.process.log_labels import label_logs
from stockpot.process.logs import set_up_logging
from stockpot.process.settings import Settings

VARIABLE = "_STOCKPOT_SUPERVISED"
"""The worker's name and the descriptor of its line to the supervisor, with a space between."""

LOADED = "loaded"


@dataclass(frozen=True)
class Refusal:
    message: str
    is_mistake: bool


def work(settings: Settings, sources: Sequence[str], queue: str) -> None:
    name, descriptor = os.environ.pop(VARIABLE).split()
    supervisor = Connection(int(descriptor))
    os.set_inheritable(supervisor.fileno(), False)
    threading.Thread(target=_end_with, args=(supervisor,), daemon=True).start()

    from stockpot.loading.components import load_components

    set_up_logging(settings.log_level, settings.log_format)
    label_logs(name)
    try:
        load_components(sources)
        supervisor.send(LOADED)
        from worker import run  # only now, so that a mistake in the components is told sooner

        run(settings, sources, queue, sets_up_logging=False)
    except StockpotError as error:
        supervisor.send(Refusal(error.message, is_mistake=not isinstance(error, Unavailable)))
        raise SystemExit(1) from None
    except Exception as error:
        supervisor.send(Refusal(f"{type(error).__name__}: {error}", is_mistake=False))
        raise


def _end_with(supervisor: Connection) -> None:
    """For systems on which `die_with_parent` does nothing."""
    with suppress(EOFError, OSError):
        supervisor.recv()
    os._exit(1)
