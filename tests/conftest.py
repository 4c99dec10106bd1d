import signal
import uuid
from collections import Counter

import certifi
import pytest
from hypothesis import HealthCheck, settings

from stockpot.process.memory import settle
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from tests.support.deployment import Deployment
from tests.support.postgres import postgres_server
from tests.support.service import Service

pytest_plugins = ["tests.support.databases", "tests.support.fleet", "tests.support.played"]

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=3_000)
settings.load_profile("quick")


_LONG = ("integration/temporal/", "integration/workflows/", "releases/", "acceptance/", "browser/")
_SHARED = ("stack", "restless_stack")


def pytest_configure():
    """A shell hands its background jobs an ignored SIGINT, which every process that the tests start would inherit."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """The files that use a shared stack go last, since from its start it takes a twentieth of a core, even when idle.

    Before them and among them the long files go first, so that the test processes finish together.
    """
    sharing = {item.path for item in items if _uses_a_shared_stack(item)}

    def turn(item):
        file = item.nodeid.removeprefix("tests/")
        return not file.startswith("chaos/test_drill"), item.path in sharing, not file.startswith(_LONG)

    items.sort(key=turn)


def _uses_a_shared_stack(item):
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    return any(isinstance(name, str) and name in _SHARED for name in (*item.fixturenames, *parameters))


def pytest_collection_finish():
    settle()


def pytest_terminal_summary(terminalreporter):
    """Each reason once. pytest's own list has it once for each test."""
    reasons = Counter(
        report.longrepr[2].removeprefix("Skipped: ") for report in terminalreporter.stats.get("skipped", ())
    )
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count} skipped: {reason}", yellow=True)


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of ids: those of an archive hold the time, and the test processes must agree on every id."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def _frugal_environment(tmp_path_factory):
    """For this process and all that it starts."""
    trusted, end = tmp_path_factory.mktemp("trust") / "one.pem", "-----END CERTIFICATE-----\n"
    trusted.write_text(certifi.contents().partition(end)[0] + end)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SSL_CERT_FILE", str(trusted))  # each HTTP client reads all of them, in a tenth of a second
        patch.setenv("GOMAXPROCS", "1")  # Temporal's spare threads would spin on cores that other tests wait for
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # uv compiles nothing, so each start would
        yield


@pytest.fixture(scope="session")
def _stack(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("stack")) as deployment:
        deployment.forks = True  # for the commands that follow
        yield deployment


@pytest.fixture(scope="module")
def stack(_stack):
    """One deployment for all the tests that leave its processes alone."""
    yield _stack
    _stack.api.cancel_all()


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def settings_on_each(request, tmp_path):
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    return Settings(data=tmp_path / "data", database_url=url)


@pytest.fixture
async def store(settings_on_each):
    async with open_store(settings_on_each) as opened:
        yield opened


@pytest.fixture(scope="session")
def _restless_stack(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("restless")
    with Deployment(folder, forks=True, history_events=1, database_url=postgres.new_database()) as deployment:
        yield deployment


@pytest.fixture(scope="module")
def restless_stack(_restless_stack):
    """It is on PostgreSQL, and its runs continue as new after every step."""
    yield _restless_stack
    _restless_stack.api.cancel_all()


@pytest.fixture
def own_stack(tmp_path):
    """For a test that kills a process, or that needs to be alone in the store."""
    with Deployment(tmp_path, forks=True) as deployment:
        yield deployment


@pytest.fixture
def api(stack):
    return stack.api


@pytest.fixture(params=_SHARED)
def either(request):
    """The API of each stack in turn: the database and continue-as-new must make no difference."""
    return request.getfixturevalue(request.param).api


@pytest.fixture
def service():
    scripted = Service()
    yield scripted
    scripted.close()


@pytest.fixture(scope="session")
def is_thorough(pytestconfig):
    """Whether the costliest tests run at their full size."""
    return pytestconfig.getoption("hypothesis_profile") == "thorough"


@pytest.fixture
def unique():
    """A name that no other test on the shared stack has."""
    return f"t{uuid.uuid4().hex[:10]}"
