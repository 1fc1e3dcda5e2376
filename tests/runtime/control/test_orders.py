"""Orders with an end: their files, who gave them, and agents and commands of another release."""

import json
import os
import pwd
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import release
from tests.support.agent import QAGENT
from tests.support.control import TIMER, pretend_timer, run, run_json, start, state_file, status

FIXTURES = Path(__file__).parent / "fixtures"
ME = pwd.getpwuid(os.geteuid()).pw_name


def version(agent, name):
    return json.loads(state_file(agent, name).read_text())["version"]


def test_the_newest_formats_are_read_and_version_1_is_written_once_it_can_say_all(agent):
    agent.configure(agent.task("a, b1, b2, c, d")).env["TZ"] = "UTC"
    for name, number in (("paused", 2), ("window", 2), ("unlogged", 1)):
        shutil.copy(FIXTURES / f"{name}-{number}.json", state_file(agent, f"{name}.json"))
    pretend_timer(agent)
    between = run_json(agent, "status", expect=1)
    now = status(start(agent, env=TIMER))
    assert {lane["name"] for lane in now["lanes"] if lane["paused"]} == {"a", "b1", "c"}
    assert now["set"] == {"pool_size": "7", "a.max": "2"}
    for key in ("pauses", "set", "set_until", "problems"):
        assert between[key] == now[key]
    shown = run(agent, "status", expect=1)
    assert "Paused: b*, but not b2 until 3000-01-01 00:00:00 UTC" in shown
    assert "Set: pool_size=7, a.max=2 until 3000-01-01 00:00:00 UTC" in shown
    assert "`qagent resume --id 0000000c`" in shown  # its process was of another boot
    assert "root (logged in as alice) at 2023-11-14 22:13:20 UTC, while no agent" in agent.log

    assert "no pause with the id" in run(agent, "resume", "--id", "0000000d", expect=1)
    run(agent, "resume", "b*", "c")
    run(agent, "set", "a.max=3")
    assert (version(agent, "paused.json"), version(agent, "window.json")) == (1, 1)


def test_orders_with_an_end_are_taken_while_no_agent_runs_and_logged_once(agent):
    start(agent.configure(agent.task("a, b")), env=TIMER).stop()
    pretend_timer(agent)
    until = run_json(agent, "pause", "a", "--for", "1h")["until"]
    run(agent, "set", "b.max=2", "--for", "1h")
    start(start(agent, env=TIMER).stop(), env=TIMER)
    now = status(agent)
    assert [(each["pattern"], each["until"]) for each in now["pauses"]] == [("a", until)]
    assert now["set"] == {"b.max": "2"} and now["set_until"]["b.max"] > until
    assert agent.log.count(f"order from {ME}") == 2
    assert "while no agent ran: set b.max --for 60m" in agent.log


def test_a_pause_with_an_end_does_not_stand_in_for_a_damaged_file(agent):
    state_file(agent.configure(agent.task("a")), "paused.json").write_text("{")
    assert "cannot be used" in run(agent, "pause", "--during", "true", expect=1)
    assert "cannot be used" in run(start(agent), "pause", "--for", "1s", expect=1)


def test_the_log_names_the_account_and_the_login_and_believes_no_variable(agent):
    start(agent.configure(agent.task("a")))
    run(agent, "restart", "a", env=agent.env | {"SUDO_USER": "mallory"})
    agent.wait_for_log(f"order from {ME}")
    assert "mallory" not in agent.log
    # What pam_loginuid does at a login. sudo then changes the account, and leaves this.
    log_in = ["sh", "-c", 'printf 65534 >/proc/self/loginuid || exit 99; exec "$@"', "sh"]
    done = subprocess.run([*log_in, *QAGENT, "pause", "-c", agent.ini], env=agent.env)
    if done.returncode == 99:
        pytest.skip("this process may not have another login")
    agent.wait_for_log(f"order from {ME} (logged in as {pwd.getpwuid(65534).pw_name}): pause\n")


def test_logs_says_so_if_the_agent_has_no_journal(agent):
    assert "its standard error" in run(start(agent.configure("")), "logs", "-f", expect=1)


def test_the_last_release_refuses_what_it_does_not_know_and_sees_every_pause(agent, tmp_path):
    source = {"cwd": release.extract(tmp_path / "release")}  # which `python -m` looks in first
    start(agent.configure(agent.task("a, b")), **source)
    assert status(agent)["qagent"] == release.VERSION
    run(agent, "pause", "a")
    for arguments in (
        ("pause", "--during", "touch", agent.directory / "ran"),
        ("resume", "--id", "0000000a"),
        ("set", "pool_size=2", "--for", "1h"),
    ):
        assert "of another release" in run(agent, *arguments, expect=2)
    assert "change it in the file" in run(agent, "set", "a.max=1", expect=78)
    assert "Paused: a " in run(agent, "status", expect=1)
    assert not (agent.directory / "ran").exists()

    run(start(agent.stop()), "pause", "b", "--for", "1h")
    assert "Paused: a, b " in run(agent, "status", expect=1, **source)
    run(agent, "resume", **source)
    assert status(agent)["pauses"] == []
