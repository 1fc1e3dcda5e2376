"""Workers that fail, hang or do nothing."""

import os
import re

import pytest

from tests.support.agent import is_alive

QUICK = {"backoff_base": "50ms", "backoff_max": "200ms", "failure_limit": 2}


def test_a_failing_lane_backs_off_and_recovers_while_another_carries_on(agent):
    broken = agent.task("a", "[ -e mended ] || { sleep 0.1; exit 1; }; take; true", **QUICK)
    agent.configure(broken + agent.task("b"), pool_size=4)
    agent.fill("a", 5)
    agent.start()
    agent.wait_for_log("error: a is failing")
    agent.fill("b", 30)
    agent.wait_for(lambda: agent.depth("b") == 0, "the healthy lane drained")
    settled = len(agent.records(queue="a"))
    agent.wait_for(lambda: len(agent.records(queue="a")) >= settled + 6, "more retries")
    retries = [row[0] for row in agent.records(queue="a")[settled:]]
    assert "start start start" not in " ".join(retries)  # it has half the pool at most
    agent.touch("mended")
    agent.wait_for(lambda: agent.depth("a") == 0, "the mended lane drained")
    agent.stop()
    assert agent.log.count("a is failing") == agent.log.count("a has recovered") == 1


def test_a_failing_lane_whose_work_has_gone_is_healthy_after_the_window(agent):
    agent.configure(agent.task("a", "exit 1", failure_window="3s", **QUICK)).fill("a", 1)
    agent.start().wait_for_log("a is failing")
    assert agent.command("status").returncode == 1
    next((agent.directory / "spool/a").iterdir()).unlink()
    agent.wait_for_log("a is no longer failing")
    assert agent.command("status").returncode == 0


def test_a_lane_in_backoff_takes_no_slot_from_a_healthy_one(agent):
    broken = agent.task("a", "exit 1", backoff_base="1h", backoff_max="1h", priority=5)
    agent.configure(broken + agent.task("b", "take; await release"), pool_size=3)
    agent.fill("a", 100)
    agent.start()
    agent.wait_for_log("failed:", 3)
    agent.fill("b", 3)
    agent.wait_for(lambda: agent.depth("b") == 0)
    agent.touch("release")
    agent.stop()
    assert agent.starts() == {"a": 3, "b": 3}


def test_a_missing_executable_is_named_and_used_once_it_appears(agent):
    program = agent.directory / "later"
    agent.configure(agent.task("a", command=program, **QUICK))
    agent.fill("a", 3)
    agent.start("--until-idle")
    agent.wait_for_log("a is failing")
    assert f"could not start: {program}: No such file" in agent.log
    os.rename(agent.worker("take; true"), program)
    agent.wait()
    assert agent.depth("a") == 0
    assert agent.summary["exit_codes"]["127"] == agent.summary["workers"]["failed"] >= 3


def test_a_failure_is_one_entry_with_command_code_and_the_ends_of_both_streams(agent):
    script = agent.worker("seq 1 500; echo 'out of luck' >&2; take; exit 7")
    agent.configure(agent.task("a", command=f"{script} 'two words' {{queue}}"))
    agent.fill("a", 1)
    agent.start("--until-idle").wait()
    entry = re.search(r"warning: a worker 1 failed: .*(\n  .*)+", agent.log)[0]
    assert "exit code 7" in entry
    assert f"command: {script} 'two words' a" in entry
    assert "stdout: 500\n" in entry and "stdout: 1\n" not in entry
    assert "stderr: out of luck" in entry
    assert agent.summary["workers"]["success_rate"] == 0


@pytest.mark.parametrize(
    ("body", "code", "failed"), [("exit 12", "12", 0), ("exit 1", "1", 1), ("kill -9 $$", "137", 1)]
)
def test_success_codes_decide_what_is_a_failure(agent, body, code, failed):
    agent.configure(agent.task("a", f"take; {body}", success_codes="0, 12"))
    agent.fill("a", 1)
    agent.start("--until-idle").wait()
    assert agent.summary["exit_codes"] == {code: 1}
    assert agent.summary["workers"]["failed"] == failed
    assert "OOM" not in agent.log


def test_workers_that_hang_while_the_backlog_grows_are_warned_of(agent):
    section = agent.task("stuck", "take; await release")
    agent.configure(section, pool_size=2, max_wait="200ms")
    agent.fill("stuck", 2)
    agent.start()
    agent.wait_for(lambda: agent.depth("stuck") == 0)
    agent.fill("stuck", 10)
    agent.wait_for_log("warning: stuck makes no progress")
    agent.touch("release")
    agent.stop()


@pytest.mark.parametrize(
    ("trap", "grace", "code"), [("", "1m", "143"), ("trap '' TERM", "200ms", "137")]
)
def test_timeout_frees_the_slot_of_a_worker_that_hangs(agent, trap, grace, code):
    body = f"{trap}\ntake; sleep 1000 & echo $! >> children; wait"
    section = agent.task("a", body, timeout="2s", stop_timeout=grace, **QUICK)
    agent.configure(section, pool_size=1)
    agent.fill("a", 2)
    agent.start("--until-idle").wait()
    assert set(agent.summary["exit_codes"]) == {code}
    assert agent.summary["workers"]["failed"] >= 2
    assert "ran past its timeout of 2s" in agent.log
    assert not any(map(is_alive, agent.read("children").split()))


def test_quick_clean_exits_that_do_their_work_are_not_slowed(agent):
    agent.configure(agent.task("a", "take; sleep 0.02"), pool_size=5)
    agent.fill("a", 500)
    agent.start("--until-idle").wait(timeout=150)
    assert agent.depth("a") == 0
    assert agent.summary["seconds"]["cooldown"] == 0
    assert "warning" not in agent.log


def test_clean_exits_that_consume_nothing_are_slowed_and_warned_of(agent):
    agent.configure(agent.task("a", "[ -e mended ] && take; true"), pool_size=5)
    agent.fill("a", 40)
    agent.start("--until-idle", "-v")
    agent.wait_for_log("consume nothing")
    # Unslowed, it would start hundreds of workers in the time that these take.
    # The log leaves out those that were already starting, and two or three may share one delay.
    agent.wait_for(lambda: agent.log.split("consume nothing")[1].count("started in slot") >= 8)
    agent.touch("mended")
    agent.wait()
    assert agent.depth("a") == 0
    assert agent.summary["seconds"]["cooldown"] > 0.5
    assert agent.log.count("consume nothing") == 1
    assert agent.summary["workers"]["failed"] == 0
