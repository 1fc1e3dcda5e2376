"""The whole agent holds workers, where it has neither systemd nor cgroups."""

import os
import signal
from contextlib import suppress

import psutil
import pytest

from tests.support.control import lane, start
from tests.support.kernel import until
from tests.support.upgrading import upgrade
from tests.support.waiting import wait_for

# Slowly, so that an agent that stalls for a while still finds them growing.
GROW = (
    "for (1..100) { vec($held[$_], 2 << 20, 8) = 1;"
    ' select undef, undef, undef, 0.05 unless -e "go" }'
)


def hold_one_of_two(agent, kernel):
    """Return both workers."""
    perl = f'{GROW} mkdir "grown"; {until("go")}'
    body = f"take; await grow; perl -e '{perl}' && record finished"
    task = agent.task("a", body, memory="30M", max=2)
    agent.configure(task, memory="free_buffer = 200M\nmax_hold = 1h").fill("a", 2)
    start(agent, program=kernel.program).wait_for(lambda: len(agent.records("take")) == 2)
    workers = [psutil.Process(int(row[2])) for row in agent.records("take")]
    kernel.follow(agent, available=450)
    agent.touch("grow")
    agent.wait_for((agent.directory / "grown").exists, "one at its full size")
    agent.wait_for(lambda: psutil.STATUS_STOPPED in [each.status() for each in workers], "a hold")
    return workers


@pytest.mark.parametrize("upgrades", [0, 1])
def test_a_held_worker_finishes_its_job_after_the_agent_is_killed(agent, kernel, upgrades):
    workers = hold_one_of_two(agent, kernel)
    for _ in range(upgrades):
        upgrade(agent)
    assert psutil.STATUS_STOPPED in [each.status() for each in workers]
    agent.process.kill()
    agent.touch("go")
    try:
        wait_for(lambda: len(agent.records("finished")) == 2, "both jobs done")
    finally:
        for worker in filter(psutil.Process.is_running, workers):
            with suppress(ProcessLookupError):
                os.killpg(worker.pid, signal.SIGKILL)


def test_a_hold_lasts_through_an_upgrade_and_the_new_program_ends_it(agent, kernel):
    workers = hold_one_of_two(agent, kernel)
    agent.wait_for_log("is held")
    children, released = psutil.Process(agent.process.pid).children(), agent.log.count("goes on")
    upgrade(agent)
    assert psutil.STATUS_STOPPED in [each.status() for each in workers]
    assert (lane(agent, "a")["held"], agent.log.count("goes on")) == (1, released)
    assert set(psutil.Process(agent.process.pid).children()) == set(children)  # one releaser

    agent.touch("go")
    agent.wait_for(lambda: len(agent.records("finished")) == 2, "both jobs done")
    assert agent.stop().summary["exit_codes"] == {"0": 2}
