"""Runs as real processes."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.support.agent import is_alive
from tests.support.kernel import MIB, hold

FIXTURES = Path(__file__).parents[1]
DETACHED = {
    "in the background": "(record child; await go; record finished) >/dev/null 2>&1 &",
    "in its own session": "setsid sh -c 'echo child 1 $$ - - >>records; "
    "until [ -e go ]; do sleep 0.05; done; echo finished 1 $$ - - >>records' &",
}


def start(agent, body, **keys):
    keys = {"cron": "0 0 29 2 *", "command": agent.worker(body), **keys}
    lines = ["[schedule:job]", *(f"{key} = {value}" for key, value in keys.items())]
    agent.configure("\n".join(lines), state_directory="state").start()
    agent.wait_for_log("started:")


def facts(agent):
    return json.loads(agent.command("status", "--json").stdout)["lanes"][0]["schedule"]


def stored(agent):
    return json.loads(agent.read("state/schedules.json"))["schedules"]["job"]


@pytest.mark.parametrize("how", DETACHED)
def test_a_run_lasts_until_its_last_process_has_ended(agent, how):
    start(agent, DETACHED[how])
    agent.command("trigger", "job", check=True)
    agent.wait_for(lambda: agent.records("end") and agent.records("child"))
    assert "is still running" in agent.command("trigger", "job").stderr
    agent.process.terminate()
    agent.wait_for_log("waiting for 1 worker")
    agent.touch("go")
    agent.wait()
    assert agent.records("finished")
    assert stored(agent)["last"]["result"] == "succeeded"


@pytest.mark.parametrize("code", [0, 3])
def test_a_run_that_a_stop_has_waited_for_is_stored_with_its_own_result(agent, code):
    """It lasts for a while after the signal, so that all that went before is stored already."""
    start(agent, f"await go; sleep 1.5; exit {code}")
    agent.command("trigger", "job", check=True)
    agent.wait_for(lambda: agent.records("start"))
    agent.process.terminate()
    agent.wait_for_log("waiting for 1 worker")
    agent.touch("go")
    agent.wait()
    assert (stored(agent)["running"], stored(agent)["last"]["exit_code"]) == ({}, code)
    assert ("job has finished the run" in agent.log) == (code == 0)


def test_a_child_that_detaches_at_once_counts_as_the_runs_memory(agent):
    start(agent, f"setsid -f {hold(40, 'sleep 100')}")
    agent.command("trigger", "job", check=True)

    def used():
        return json.loads(agent.command("status", "--json").stdout)["memory"]["workers_size"]

    agent.wait_for(lambda: (used() or 0) >= 40 * MIB)


@pytest.mark.parametrize("trap", ["", "trap '' TERM;"])
def test_a_timeout_reaches_what_the_first_process_left_behind(agent, trap):
    start(agent, f"({trap} sleep 100 & echo $! >pid; wait) &", timeout="1s", stop_timeout="0.5s")
    result = agent.command("trigger", "job", "--wait")
    assert (result.returncode, result.stderr[:10]) == (1, "job failed")
    assert "ran past its timeout" in agent.log
    agent.wait_for(lambda: not is_alive(agent.read("pid")))


def test_a_run_is_stored_before_it_starts_and_a_crash_is_reported(agent):
    start(agent, "cp state/schedules.json seen; record copied; await go")
    agent.command("trigger", "job", check=True)
    agent.wait_for(lambda: agent.records("copied"))
    agent.process.kill()
    agent.process.wait()
    agent.start().wait_for_log("the agent or the host died in the run")
    assert facts(agent)["last"]["result"] == "interrupted"
    assert len(agent.records("start")) == 1


@pytest.mark.parametrize(("said", "end"), [("", "s"), ("no disk", "s (no disk)")])
def test_a_failure_is_quoted_if_that_tells_more(agent, said, end):
    start(agent, f"echo {said}; exit 3")
    agent.command("trigger", "job", "--wait")
    [problem] = json.loads(agent.command("status", "--json").stdout)["problems"]
    assert "ended with exit code 3" in problem and problem.endswith(end)


def test_trigger_says_what_it_cannot_do(agent):
    agent.configure(agent.task("mail"))
    assert agent.command("trigger", "mail").returncode == 3
    agent.start().wait_for_log("started:")
    assert "only a [schedule:NAME]" in agent.command("trigger", "mail").stderr


@pytest.mark.parametrize(
    "content", ["", "[]", '{"version": 1, "schedules": {"job": {"counted_to": 1e300}}}']
)
def test_a_damaged_file_is_set_aside_and_runs_go_on(agent, content):
    (agent.directory / "state").mkdir()
    (agent.directory / "state/schedules.json").write_text(content)
    start(agent, "true")
    assert agent.command("trigger", "job", "--wait").stdout.startswith("job succeeded after")
    assert agent.read("state/schedules.json.damaged") == content


def test_runs_go_on_while_they_cannot_be_stored(agent):
    os.makedirs(agent.directory / "state/schedules.json.new/in-the-way")
    start(agent, "true")
    assert agent.command("trigger", "job", "--wait").returncode == 0
    assert "cannot be stored" in agent.command("status").stdout


def test_a_state_directory_of_0_2_0_opens_whole(agent):
    state = agent.directory / "state"
    state.mkdir()
    shutil.copy(FIXTURES / "fixtures/state-version-1-with-recent.json", state / "state.json")
    shutil.copy(FIXTURES / "runtime/control/fixtures/paused-1.json", state / "paused.json")
    before = {name: json.loads(agent.read(f"state/{name}.json")) for name in ("state", "paused")}
    start(agent, "true")
    status = json.loads(agent.command("status", "--json").stdout)
    agent.stop()
    assert (status["problems"], len(status["pauses"])) == ([], len(before["paused"]["rules"]))
    assert before == {name: json.loads(agent.read(f"state/{name}.json")) for name in before}
    assert stored(agent)["missed"] == 0


def test_check_prints_the_next_three_times_and_names_a_bad_field(agent):
    section = "[schedule:job]\ncommand = true\ntimezone = Asia/Tokyo\ncron = "
    (line,) = (
        x
        for x in agent.configure(section + "30 2 * * *").command("check").stdout.splitlines()
        if "next" in x
    )
    assert line.count("02:30 JST") == 3
    result = agent.configure(section + "30 25 * * *").command("check")
    assert (result.returncode, "its hour must be 0 to 23" in result.stderr) == (78, True)
