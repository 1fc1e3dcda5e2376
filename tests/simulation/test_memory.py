"""Forecasts that turn out wrong."""

import pytest

from tests.simulation.world import MIB, Program, World

fault = pytest.mark.xfail(strict=True, raises=AssertionError)

BUFFER = 750 * MIB


@fault(reason="one worker runs at a time, in every lane")
def test_one_large_job_slows_nothing_once_it_has_ended():
    text = """
        [agent]
        pool_size = 10
        [memory]
        free_buffer = 750M
        [task:work]
        queues = a, b
        command = work
    """
    with World(text, memory=BUFFER + 1100 * MIB, work=Program()) as world:
        world.drain(world.send("a", 20, seconds=1))
        before = world.drain(world.send("a", 50, seconds=1) + world.send("b", 50, seconds=1))
        world.drain(world.send("a", seconds=2, memory=880 * MIB))
        after = world.drain(world.send("a", 50, seconds=1) + world.send("b", 50, seconds=1))
        assert after < 1.1 * before, (before, after)


@fault(reason="it is not replaced, and status says healthy")
def test_a_small_worker_is_replaced_after_a_spike_in_another_lane():
    text = """
        [memory]
        free_buffer = 750M
        [consumer:images]
        queues = images
        command = resize
        processes = 3
        memory = 10M
        [consumer:clock]
        command = tick
        processes = 1
        memory = 1M
    """
    programs = {
        "resize": Program(consumer=True, memory=3 * MIB),
        "tick": Program(consumer=True, memory=300 << 10),
    }
    with World(text, memory=BUFFER + 900 * MIB, **programs) as world:
        world.run(15)
        world.drain(world.send("images", seconds=2, memory=400 * MIB))
        world.crash("clock", code=0)
        world.run(2)
        assert world.working("clock") == 1, world.status()["state"]
