import subprocess

import pytest

from tests.support.deployment import STOCKPOT, clean_environment


@pytest.fixture
def environment(tmp_path):
    """A user with no gateway."""
    return clean_environment(tmp_path)


@pytest.fixture
def stockpot(tmp_path, environment):
    def run(*arguments, **variables):
        command = [STOCKPOT, *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, env=environment | variables, input="", capture_output=True, text=True
        )

    return run
