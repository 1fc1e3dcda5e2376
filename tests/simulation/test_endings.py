"""How long a job has when the run ends."""

import signal

import pytest

from tests.simulation.world import Program, World
from tests.simulation.world.service import Service

CONSUMER = "[consumer:export]\nqueues = export\ncommand = consume\nprocesses = 1\n"
TASK = "[task:export]\nqueues = export\ncommand = work\n"
# Sections, each with a job that its limits allow.
ALLOWED = [
    (CONSUMER, 200),
    (CONSUMER + "stop_timeout = 1h", 420),
    (CONSUMER + "stop_timeout = 0", 420),
    (CONSUMER + "[agent]\nshutdown_timeout = 0", 420),
    (TASK + "stop_timeout = 1h", 420),
    (TASK + "timeout = 1h", 420),
]


def host(text, **options):
    return World(text, Service(**options), work=Program(), consume=Program(consumer=True))


def outgrow(world):
    world.runner.agent.pool.gate.agent_grew = lambda: "the agent has grown"


def hit_a_bug(world):
    """The world would take the report of a real one for a failure of the test."""
    agent = world.runner.agent
    world.loop.call_soon(agent._shutdown.begin, "an internal error", 1)


@pytest.mark.parametrize(("text", "seconds"), ALLOWED)
def test_until_idle_lets_a_job_finish(text, seconds):
    with host(text, until_idle=True) as world:
        (job,) = world.send("export", seconds=seconds)
        world.run(seconds + 30)
        assert job.done and not world.cuts
        assert world.runner.exit_codes == [0]


@pytest.mark.parametrize(("text", "seconds"), ALLOWED)
@pytest.mark.parametrize(("ending", "code"), [(outgrow, 75), (hit_a_bug, 1)])
def test_an_ending_that_nobody_ordered_lets_a_job_finish(text, seconds, ending, code):
    with host(text) as world:
        (job,) = world.send("export", seconds=seconds)
        world.run(5)
        ending(world)
        world.run(seconds)
        assert job.done and not world.cuts
        assert world.runner.exit_codes == [code]


def test_a_worker_that_never_ends_does_not_keep_the_next_agent_away():
    with host(CONSUMER) as world:
        world.send("export", seconds=10_000)
        world.run(5)
        outgrow(world)
        assert 300 <= world.run_until(lambda: world.runner.exit_codes) < 305


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_an_order_to_stop_shortens_an_ending_that_is_under_way(number):
    with host(CONSUMER + "stop_timeout = 1h") as world:
        world.send("export", seconds=3000)
        world.run(5)
        outgrow(world)
        world.run(5)
        world.loop.call_soon(world.runner.agent.on_signal, number)
        assert 300 <= world.run_until(lambda: world.runner.exit_codes) < 305
