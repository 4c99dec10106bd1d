"""Imported by the process that `forked.py` forks, to do once what every fork would do alike."""

import gc
from importlib import import_module

from stockpot.loading.components import built_in_components

for module in ("worker", "gateway.server", "stockpot.client", "stockpot.store.postgres", "alembic.command", "typer"):
    import_module(module)
built_in_components()
gc.freeze()  # or a fork's first collection would walk, and so copy, all that it has inherited
