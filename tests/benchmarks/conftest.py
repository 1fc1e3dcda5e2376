import pytest

from benchmarks.rig import open_rig


@pytest.fixture(scope="session")
def rig():
    with open_rig() as opened:
        yield opened
