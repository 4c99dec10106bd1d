import pytest


@pytest.fixture
def api(fleet):
    return fleet.api
