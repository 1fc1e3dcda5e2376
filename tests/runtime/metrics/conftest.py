import pytest

from tests.support.scrape import Site


@pytest.fixture
def site(agent):
    return Site(agent)
