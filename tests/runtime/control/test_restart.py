"""Replacing workers, and knowing when the old ones have gone."""

import os
import signal

from tests.support.agent import is_alive
from tests.support.control import TIMER, background, consumer, pids, run, start, workers


def test_after_waiting_no_worker_from_before_is_alive(agent):
    agent.configure(consumer(agent, "mail", 2) + agent.task("a", "take; await later"))
    agent.fill("a", 1)
    start(agent).wait_for(lambda: agent.records("take"))
    consumers, (task,) = pids(agent, 2), workers(agent)["a"]
    with background(agent, "restart", "--wait") as command:
        agent.touch("go")
        assert not set(pids(agent, 4)[2:]) & set(consumers)
        assert command.poll() is None
        assert is_alive(task)
        agent.touch("later")
        assert command.wait() == 0
        assert not any(map(is_alive, [task, *consumers]))
        assert "draining 3 workers; done" in command.stdout.read()
    assert agent.stop().summary["workers"]["failed"] == 0


def test_only_the_named_lanes_are_restarted(agent):
    agent.touch("go")
    start(agent.configure(consumer(agent, "mail") + consumer(agent, "sync")))
    pids(agent, 2)
    before = workers(agent)
    run(agent, "restart", "--wait", "m*")
    after = workers(agent)
    assert after["sync"] == before["sync"]
    assert after["mail"] != before["mail"]


def test_a_timeout_names_what_is_left_and_kills_nothing(agent):
    start(agent.configure(consumer(agent, "mail")))
    (old,) = pids(agent, 1)
    assert f"mail (pid {old})" in run(agent, "restart", "--timeout", "200ms", expect=1)
    assert is_alive(old)


def test_waiting_outlasts_the_end_of_a_window(agent):
    start(agent.configure(consumer(agent, "mail")), env=TIMER)
    (old,) = pids(agent, 1)
    with background(agent, "restart", "--wait") as command:
        agent.wait_for(lambda: agent.records("term"))
        agent.process.terminate()
        agent.wait_for_log("stopping")
        assert "State: stopping" in run(agent, "status", expect=1)
        assert command.poll() is None
        agent.touch("go")
        agent.wait()
        agent.start(env=TIMER)  # whose first worker has the same id
        assert command.wait() == 0
    assert not is_alive(old)


def test_workers_that_a_killed_agent_left_are_waited_for(agent):
    start(agent.configure(consumer(agent, "mail")))
    (old,) = pids(agent, 1)
    agent.process.kill()
    agent.process.wait()
    try:
        assert f"pid {old}" in run(agent, "restart", "--timeout", "200ms", expect=1)
    finally:
        os.killpg(old, signal.SIGKILL)
    assert "no worker to restart" in run(agent, "restart", "--wait")
