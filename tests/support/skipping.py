"""A worker on Temporal's time-skipping test server."""

import sys
from contextlib import asynccontextmanager
from pathlib import Path
from unittest.mock import patch

from temporalio.testing import WorkflowEnvironment

from stockpot.process.services import open_services
from stockpot.process.settings import Settings
from worker import working


@asynccontextmanager
async def skipping_time(folder, components):
    program = str(Path(sys.executable).with_name("temporal-test-server"))
    settings = Settings(data=folder, egress_allow="127.0.0.1")
    async with (
        await WorkflowEnvironment.start_time_skipping(test_server_existing_path=program) as clock,
        open_services(settings, [], address=clock.client.service_client.config.target_host) as services,
        working(services, components),
    ):
        # No reconciler is there to try again if a loaded machine is slow to start a run.
        with patch("stockpot.temporal.dispatcher.PATIENCE", 60):
            yield clock, services
