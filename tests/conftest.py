import contextlib
import ctypes
import gc
import uuid
import zlib

import pytest
from hypothesis import HealthCheck, settings

from tests.support.agent import Agent
from tests.support.databases import MariaDB, PostgreSQL, SQLite
from tests.support.rabbitmq import RabbitMQ

LIBC, PR_SET_CHILD_SUBREAPER = ctypes.CDLL(None), 36

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    text = "give each task and consumer of a real agent share_code = yes, unless it has the key"
    parser.addoption("--share-code", action="store_true", help=text)


@pytest.fixture(autouse=True)
def no_orphans():
    """A command that is run in this process makes it a subreaper, and later tests' orphans would
    then stay as its zombies."""
    yield
    LIBC.prctl(PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)


@pytest.fixture(scope="session")
def rabbitmq():
    """Shared by many tests: one that stops or freezes it must bring it back."""
    with RabbitMQ(management=True) as broker:
        yield broker


@pytest.fixture
def vhosts(rabbitmq):
    """A function that makes a new, empty vhost and returns its name."""
    made = []

    def make():
        made.append(f"v{uuid.uuid4().hex[:8]}")
        rabbitmq.add_vhost(made[-1])
        return made[-1]

    yield make
    for name in made:
        with contextlib.suppress(RuntimeError):  # the test deleted it
            rabbitmq.delete_vhost(name)


@pytest.fixture
def vhost(vhosts):
    return vhosts()


@pytest.fixture(scope="session")
def mariadb():
    """Shared, like `rabbitmq`."""
    with MariaDB() as server:
        yield server


@pytest.fixture(scope="session")
def postgresql():
    """Shared, like `rabbitmq`."""
    with PostgreSQL() as server:
        yield server


@pytest.fixture(
    params=[
        "sqlite",
        pytest.param("mariadb", marks=pytest.mark.server),
        pytest.param("postgresql", marks=pytest.mark.server),
    ]
)
def database(request, tmp_path):
    """A new, empty database of each kind in turn."""
    if request.param == "sqlite":
        return SQLite(tmp_path / "database.sqlite")
    return request.getfixturevalue(request.param).new_database()


@pytest.fixture
def agents(request):
    """A function that makes another agent, not yet started."""
    with contextlib.ExitStack() as stack:

        def make():
            agent = stack.enter_context(contextlib.closing(Agent()))
            agent.share_code = request.config.getoption("--share-code")
            stack.callback(lambda: print(agent.log_end()))  # pytest shows it if the test failed
            return agent

        yield make


@pytest.fixture
def agent(agents):
    return agents()


# These boot a host, start a server of their own, or fetch from a package index.
NEED_A_SERVER = (
    "tests/benchmarks/",
    "tests/contrib/",
    "tests/runtime/metrics/test_prometheus.py",
    "tests/sources/rabbitmq/",
    "tests/sources/redis/",
    "tests/system/",
    "tests/test_pip_install.py",
)
RABBITMQ_NODES = 3  # that tests share; with fewer, their tests would outlast the rest of the run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"rabbitmq", "cluster", "mariadb", "postgresql", "browser"} & set(
            item.fixturenames
        ) or item.nodeid.startswith(NEED_A_SERVER):
            item.add_marker("server")
        if not item.get_closest_marker("xdist_group") and (group := _sharing_a_server(item)):
            item.add_marker(pytest.mark.xdist_group(group))
    # These never wait, so they keep every core busy to the end.
    items.sort(key=lambda item: item.nodeid.startswith("tests/simulation/"))


def _sharing_a_server(item):
    """Each pytest worker starts its own servers, and some take seconds of CPU to start."""
    if {"browser", "secure"} & set(item.fixturenames):
        return item.path.stem
    # `deploy` asks for the broker that the test's id names.
    if "rabbitmq" in item.fixturenames or "-rabbitmq" in item.name:
        return f"rabbitmq{zlib.crc32(item.nodeid.encode()) % RABBITMQ_NODES}"
    return None


def pytest_collection_finish():
    """Thousands of collected tests would make each of Python's full collections slow."""
    gc.freeze()
    gc.set_threshold(20_000)
