import pytest

from tests.integration.runner.backends.rig import Rig
from tests.support.model import Model


@pytest.fixture
async def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    for backend in rig.backends:
        await backend.close()


@pytest.fixture
def model():
    scripted = Model()
    yield scripted
    scripted.close()
