"""One worker's trouble is that worker's."""

import pytest

from tests.simulation.world import PlainSupervisor, Program, World

fault = pytest.mark.xfail(strict=True, raises=AssertionError)

TASKS = """
    [task:work]
    queues = jobs
    command = work
"""


@fault(reason="only about 31 are done")
def test_a_poison_message_does_not_hold_up_the_others():
    def jobs_done(runner):
        with World(TASKS, runner, work=Program(boot=0.05)) as world:
            world.send("jobs", 20, seconds=0.2)
            world.send("jobs", seconds=0.01, fails="poison")
            world.send("jobs", 179, seconds=0.2)
            world.run(14)
            return world.done()

    assert jobs_done(None) == jobs_done(PlainSupervisor()) == 199


@fault(reason="none for about 14 s, and one until about 75 s")
def test_consumers_that_fail_together_are_back_at_once():
    text = "[consumer:mail]\nqueues = mail\ncommand = work\nprocesses = 5"
    with World(text, work=Program(consumer=True)) as world:
        world.run(35)
        world.crash("mail")
        first = world.run_until(lambda: world.working("mail"))
        rest = world.run_until(lambda: world.working("mail") == 5)
        assert first + rest < 3, (first, first + rest)


@fault(reason="a task takes its slot, and it is down for about 96 s")
def test_a_standing_consumer_keeps_its_slot_while_it_backs_off():
    text = TASKS + "    [consumer:clock]\n    command = tick\n    processes = 1"
    with World(text, work=Program(), tick=Program(consumer=True)) as world:
        world.send("jobs", 50, seconds=100)
        world.run(4)
        world.crash("clock")
        assert world.run_until(lambda: world.working("clock")) < 2
