"""Runs that the timer starts."""

import pytest

from tests.simulation.world import Program, World
from tests.simulation.world.service import Service

fault = pytest.mark.xfail(strict=True, raises=AssertionError)

CONSUMERS = """
    [consumer:clock]
    command = work
    processes = 1

    [consumer:export]
    queues = export
    command = work
    processes = 1
    stop_timeout = 1h
"""


@fault(reason="it is down for about 93 s")
def test_a_standing_consumer_stays_up_beside_a_long_job():
    with World(CONSUMERS, Service(timer=True), work=Program(consumer=True)) as world:
        world.send("export", seconds=150)
        world.run(1)
        down = 0
        while world.now < 160:
            world.run(1)
            down += not world.working("clock")
        assert down == 0


@fault(reason="it is killed at about 359 s")
def test_a_job_longer_than_shutdown_timeout_is_not_touched():
    with World(CONSUMERS, Service(timer=True), work=Program(consumer=True)) as world:
        (job,) = world.send("export", seconds=420)
        world.run(425)
        assert not world.cuts
        assert job.done
