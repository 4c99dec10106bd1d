import pytest

from tests.support.mcp_calls import Mcp


@pytest.fixture
def api(stack, unique):
    """Of a tenant of its own, so that it has only the test's tools."""
    with stack.api_for(unique) as own:
        yield own
        own.cancel_all()


@pytest.fixture
def mcp(api):
    return Mcp(api)


@pytest.fixture
def scoped(stack, unique):
    return lambda scope: Mcp(stack.api_for(unique, scope=scope))
