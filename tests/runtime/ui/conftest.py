import pytest

from tests.support.browser import chromium
from tests.support.scrape import Site


@pytest.fixture
def site(agent):
    return Site(agent)


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        yield driver
