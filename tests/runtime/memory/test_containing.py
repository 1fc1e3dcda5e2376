"""Limits and OOM kills where the agent has no cgroups to give."""

import os
import signal
import time
from pathlib import Path

import pytest

from tests.support.agent import is_alive
from tests.support.control import start, status
from tests.support.kernel import MIB, hold, until

# Bounded, so that a broken limit fails the test and not the machine.
GROW = (
    "perl -e 'for (1..100) { vec($held[$_], 4 << 20, 8) = 1; select undef, undef, undef, 0.03 }"
    " sleep 600'"
)


def test_a_growing_child_takes_down_its_own_tree_only(agent):
    body = f"setsid {GROW} & echo $! >> children; wait"
    poison = agent.task("poison", body, memory_limit="40M", backoff_base="100ms", failure_limit=2)
    agent.configure(poison + agent.task("good", "take; await go; record finished", max=2))
    agent.fill("poison", 1)
    agent.fill("good", 2)
    agent.start().wait_for_log("over its 40M limit", count=3)
    agent.wait_for_log("is failing")
    agent.wait_for(lambda: not any(map(is_alive, agent.read("children").split()[:3])))
    agent.touch("go")
    agent.wait_for(lambda: len(agent.records("finished")) == 2)
    assert agent.starts()["good"] == 2


def test_a_worker_without_a_limit_is_killed_before_it_exhausts_the_host(agent, kernel):
    runaway = agent.task("runaway", f"exec {GROW}", memory="10M", backoff_base="100ms")
    neighbour = agent.task("good", f"take; {hold(80, until('go'))}; record finished", memory="90M")
    agent.configure(neighbour + runaway, memory="free_buffer = 200M\nmax_hold = 1s").fill("good", 1)
    agent.start(program=kernel.program).wait_for(lambda: agent.records("take"))
    kernel.follow(agent, available=400)
    agent.fill("runaway", 1)
    agent.wait_for_log("ran out of memory")
    assert "where 10M was reserved, and the host has run out" in agent.log
    agent.touch("go")
    agent.wait_for(lambda: agent.records("finished"))
    agent.wait_for_log("ran out of memory", count=2)


@pytest.mark.parametrize(("expected", "swap"), [("10M", 1000), ("200M", 0)])
def test_no_worker_is_killed_while_there_is_swap_or_for_what_others_take(
    agent, kernel, expected, swap
):
    task = agent.task("a", f"take; {hold(150, until('go'))}", memory=expected)
    agent.configure(task, memory="free_buffer = 200M").fill("a", 1)
    start(agent, program=kernel.program)
    agent.wait_for(lambda: status(agent)["memory"]["workers_size"] > 140 * MIB)
    kernel.memory(available=5, swap=swap)
    agent.wait_for_log("memory is short")
    agent.touch("go")
    assert agent.stop().summary["exit_codes"] == {"0": 1}


def test_workers_that_are_each_a_little_too_large_lose_some_once_the_host_thrashes(agent, kernel):
    """Left to thrash, it would starve the agent too, and systemd's watchdog would end every job."""
    body = f"take; {hold(10, until('go'))}; record finished"
    task = agent.task("a", body, memory="5M", max=8)
    agent.configure(task, memory="free_buffer = 200M", pool_size=8).fill("a", 8)
    kernel.keep_pressure(some=0, full=0)
    start(agent, program=kernel.program)
    agent.wait_for(lambda: status(agent)["memory"]["workers_size"] > 80 * MIB)
    time.sleep(1)  # they have stopped growing
    kernel.memory(available=50)
    agent.wait_for_log("memory is short")
    assert "ran out of memory" not in agent.log
    kernel.keep_pressure(some=60, full=40)
    agent.wait_for_log("the host has run out")
    agent.touch("go")
    agent.wait_for(lambda: len(agent.records("finished")) >= 3)


def test_the_pool_budget_is_shared_out_unless_a_lane_has_its_own_limit(agent):
    body = 'take; echo "$QAGENT_MEMORY_LIMIT" > "limit-$QAGENT_QUEUE"'
    sections = agent.task("a", body) + agent.task("b", body, memory_limit="70M")
    agent.configure(sections, memory="enabled = no\npool_budget = 400M", pool_size=4)
    agent.fill("a", 1)
    agent.fill("b", 1)
    agent.start("--until-idle").wait()
    assert (int(agent.read("limit-a")), int(agent.read("limit-b"))) == (100 * MIB, 70 * MIB)


def test_a_consumer_near_its_limit_is_replaced_gracefully(agent):
    # The replacement sets no trap: its child could lose a signal that came between fork and exec.
    body = f"""
        [ "$QAGENT_WORKER_ID" = 1 ] || exec sleep 600
        trap 'record asked; exit' TERM; {hold(93, "sleep 600")} & wait
    """
    section = f"[consumer:c]\ncommand = {agent.worker(body)}\nprocesses = 1\nmemory_limit = 100M"
    agent.configure(section).start().wait_for(lambda: len(agent.records("start")) >= 2)
    assert agent.records("asked")
    agent.wait_for_log("near its 100M limit")
    assert agent.stop().summary["workers"]["failed"] == 0


def test_workers_are_oom_victims_before_the_agent(agent):
    agent.configure(agent.task("a", "take; await go")).fill("a", 1)
    pid = agent.start().wait_for(lambda: agent.records("take"))[0][2]

    def score(pid):
        return int(Path(f"/proc/{pid}/oom_score_adj").read_text())

    agent.wait_for(lambda: score(pid) > score(agent.process.pid))
    agent.wait_for_log("by sampling")
    assert agent.log.count("by sampling") == 1


def test_a_sigkill_is_called_oom_only_when_the_kernel_counted_one(agent, kernel):
    events = kernel.cgroups / "unit/memory.events"
    kernel.join("/unit")
    kernel.write(events, "oom 9\noom_kill 4")
    agent.configure(agent.task("a", "take || exit 0; await go; record finished")).fill("a", 4)
    agent.start("--until-idle", program=kernel.program)
    agent.wait_for(lambda: len(agent.records("take")) == 4)
    pids = [int(row[2]) for row in agent.records("take")]

    for killed, (counted, reported) in enumerate([(4, 0), (5, 1), (5, 1)], 1):
        kernel.write(events, f"oom 9\noom_kill {counted}")
        os.kill(pids.pop(), signal.SIGKILL)
        agent.wait_for_log("SIGKILL", count=killed)
        assert agent.log.count("out of memory") == reported
    agent.touch("go")
    agent.wait()
    assert len(agent.records("finished")) == 1
