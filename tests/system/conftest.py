"""The host under test: one provisioned as $QAGENT_TEST_HOST says, or those named by --hosts."""

import os

import pytest

from tests.provision import provision
from tests.system.shop import Shop

KIND, _, SUITE = os.environ.get("QAGENT_TEST_HOST", "nspawn:bookworm").partition(":")
OTHER_MARKER = {"nspawn": "vm", "vm": "container"}


def pytest_configure(config):
    config.addinivalue_line("markers", "vm: needs a kernel of its own or is slow; `make test-vm`")
    config.addinivalue_line("markers", "container: boots a container of its own; `make test`")


def pytest_collection_modifyitems(config, items):
    unwanted = {"vm", "container"} if config.option.hosts else {OTHER_MARKER[KIND]}
    left_out = [item for item in items if any(map(item.get_closest_marker, unwanted))]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


def pytest_itemcollected(item):
    # The first test also waits for the package, the image and the boot.
    item.add_marker(pytest.mark.timeout(1200))
    group = item.path.stem if item.get_closest_marker("container") else "system"
    item.add_marker(pytest.mark.xdist_group(group))  # one worker, so one boot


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
