"""Brings a deadline of an agent run near, at the moment that a test is ready for it.

Short timings in the backends file would also run out while a busy machine is still starting a process.
"""

import time

from sqlalchemy import update

from stockpot.agents.profiles import Timing
from stockpot.store.agents import runners
from stockpot.store.agents import runs as agents
from stockpot.store.tables import commands, leases

_LEFT = 2  # so that it is the scheduler's own timer that meets the deadline


def let_lease_run_out(fleet, id):
    _change(fleet, id, update(leases).where(leases.c.run_id == id).values(expires_at=time.time() + _LEFT))


def let_command_expire(fleet, id, command):
    created_at = time.time() + _LEFT - Timing().command
    _change(fleet, id, update(commands).where(commands.c.id == command["id"]).values(created_at=created_at))


def end_of_lease(fleet, id):
    return fleet.write(runners.lease_of, id).expires_at


def _change(fleet, id, statement):
    def change(db):
        assert db.execute(statement).rowcount == 1
        agents.nudge(db, id)

    fleet.write(change)
