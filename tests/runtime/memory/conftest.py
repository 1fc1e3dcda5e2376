import contextlib

import pytest

from tests.support.kernel import Kernel


@pytest.fixture
def kernel(agent):
    with contextlib.closing(Kernel(agent.directory)) as kernel:
        yield kernel
