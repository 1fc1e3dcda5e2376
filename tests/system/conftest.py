"""The host under test: one provisioned as $QAGENT_TEST_HOST says, or those named by --hosts."""

import os

import pytest

from tests.provision import provision
from tests.system.shop import Shop

KIND, _, SUITE = os.environ.get("QAGENT_TEST_HOST", "nspawn:bookworm").partition(":")


def pytest_configure(config):
    config.addinivalue_line("markers", "vm: needs a kernel of its own or is slow; `make test-vm`")


def pytest_collection_modifyitems(config, items):
    if KIND != "vm" or config.option.hosts:
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("vm")])
        items[:] = [item for item in items if not item.get_closest_marker("vm")]


def pytest_itemcollected(item):
    # The first test also waits for the package, the image and the boot.
    item.add_marker(pytest.mark.timeout(1200))
    item.add_marker(pytest.mark.xdist_group("system"))  # one worker, so one boot


@pytest.hookimpl(tryfirst=True)
def pytest_generate_tests(metafunc):
    if metafunc.config.option.hosts and "host" in metafunc.fixturenames:
        metafunc.fixturenames.append("_testinfra_host")  # testinfra then runs it once per host


@pytest.fixture(scope="session")
def machine(request):
    """A host that tests may change."""
    if request.config.option.hosts:
        pytest.skip("changes its host, so it runs only on a provisioned one")
    hardware = {"memory": 2048} if KIND == "vm" else {}
    with provision(KIND, SUITE, **hardware) as machine:
        yield machine


@pytest.fixture
def host(request):
    """A host to look at, and never to change: it may be someone's real server."""
    if request.config.option.hosts:
        return request.getfixturevalue("_testinfra_host")
    return request.getfixturevalue("machine").host


@pytest.fixture
def shop(machine):
    shop = Shop(machine)
    yield shop
    shop.reset()
