import pytest

from stockpot.egress.client import Egress, Policy


@pytest.fixture(scope="module")
async def egress():
    async with Egress(Policy.parse("127.0.0.1")) as opened:
        yield opened
