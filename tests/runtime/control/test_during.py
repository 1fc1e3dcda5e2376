"""`pause --during`: no worker runs beside the command, and no other pause is lifted."""

import contextlib
import os
import pty
import re
import signal
import subprocess

import pytest

from qagent.cli import main
from qagent.service.control.client import ask
from qagent.service.control.protocol import Request
from tests.support.agent import QAGENT, is_alive
from tests.support.control import consumer, pids, places, run, start, status
from tests.support.waiting import wait_for


def paused(agent):
    return {lane["name"] for lane in status(agent)["lanes"] if lane["paused"]}


def order(agent, command, *lanes, **fields):
    return ask(places(agent).socket, Request(command, lanes, **fields))


@contextlib.contextmanager
def background(agent, name, *arguments, through=(), **options):
    """In a session of its own, which a test that fails does not leave behind."""
    argv = [*through, *QAGENT, name, "-c", agent.ini, *arguments]
    options |= {"stderr": subprocess.PIPE, "text": True, "start_new_session": not through}
    with subprocess.Popen(argv, env=agent.env, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def migration(agent, name, first=""):
    """It runs until the file `name` is there."""
    return agent.worker(f"QAGENT_WORKER_ID=0; {first}\nrecord {name}; await {name}")


def begun(agent, name):
    return int(wait_for(lambda: agent.records(name))[0][2])


def test_it_waits_for_the_workers_and_leaves_the_pauses_from_before_and_meanwhile(agent):
    start(agent.configure(consumer(agent, "mail", 1) + agent.task("before, meanwhile")))
    [worker] = pids(agent, 1)
    order(agent, "pause", "before")
    command = migration(agent, "one", f"test -e /proc/{worker} && exit 9")
    with background(agent, "pause", "--during", command) as pause:
        agent.wait_for(lambda: agent.records("term"))
        agent.touch("go")
        begun(agent, "one")
        order(agent, "pause", "meanwhile")
        assert paused(agent) == {"mail", "before", "meanwhile"}
        agent.touch("one")
        assert "another pause holds before, meanwhile" in pause.communicate()[1]
    assert (pause.returncode, paused(agent)) == (0, {"before", "meanwhile"})
    pids(agent, 2)


def test_two_at_once_hold_until_the_last_ends_through_a_resume_and_a_restart(agent):
    agent.configure(agent.task("a")).fill("a", 1)
    with background(agent, "pause", "a", "--during", migration(agent, "one")) as first:
        begun(agent, "one")  # with no agent
        start(agent)
        with background(agent, "pause", "a", "--during", migration(agent, "two")) as second:
            begun(agent, "two")
            assert len(order(agent, "resume")["warnings"]) == 2
            agent.stop().touch("one")
            assert first.wait() == 0
            now = status(start(agent))
            assert (now["state"], len(now["pauses"]), agent.depth("a")) == ("paused", 1, 1)
            agent.touch("two")
            assert second.wait() == 0
    agent.wait_for(lambda: agent.depth("a") == 0)


def test_the_command_has_its_arguments_streams_and_exit_code_and_none_is_logged(agent):
    start(agent.configure(agent.task("a")))
    words = ["--", "--password=Zq81", "-c", "--during", "--", "--json"]
    script = 'cat; echo "$@"; exit 7'
    done = agent.command("pause", "--during", "sh", "-c", script, "sh", *words, input="in ")
    assert (done.returncode, done.stdout) == (7, f"in {' '.join(words)}\n")
    assert "failed with exit code 7" in done.stderr
    assert status(agent)["state"] == "running"
    agent.stop()
    assert "pause --during sh\n" in agent.log and "Zq81" not in agent.log + done.stderr


def test_a_command_that_cannot_run_pauses_nothing(agent, capsys):
    agent.configure(agent.task("a"), state_directory="state", socket="socket")
    for arguments, code, fault in (
        (["--during", "no-such-program"], 127, "not found"),
        (["--during", str(agent.ini)], 126, "not executable"),
        (["--during"], 2, "with a command"),
        (["--for", "1h", "--during", "true"], 2, "--for cannot"),
    ):
        assert main(["pause", "-c", str(agent.ini), *arguments]) == code
        assert fault in capsys.readouterr().err
    assert "no lane matches" in run(agent, "pause", "b", "--during", "true", expect=1)
    assert not os.path.exists(f"{places(agent).state_directory}/paused.json")


def test_a_wait_that_is_given_up_lifts_the_pause_and_runs_nothing(agent):
    start(agent.configure(consumer(agent, "mail", 1)))
    pids(agent, 1)
    command = migration(agent, "one")
    assert "was not run" in run(agent, "pause", "--timeout", "0.1", "--during", command, expect=1)
    assert not paused(agent)
    with background(agent, "pause", "--during", command) as pause:
        agent.wait_for(lambda: paused(agent))
        pause.terminate()
        assert pause.wait() == 143
    assert not paused(agent) and not agent.records("one")


@pytest.mark.parametrize("victim", ["terminated", "killed", "its command"])
def test_an_interrupted_one_keeps_its_pause_and_is_a_problem(agent, victim):
    start(agent.configure(agent.task("a, b")))
    order(agent, "pause", "b")
    with background(agent, "pause", "--during", migration(agent, "one")) as pause:
        pid = begun(agent, "one")
        assert status(agent)["problems"] == []
        number = signal.SIGTERM if victim == "terminated" else signal.SIGKILL
        os.kill(pid if victim == "its command" else pause.pid, number)
        assert pause.wait() == {"terminated": 143, "killed": -9, "its command": 137}[victim]
        assert is_alive(pid) == (victim == "killed")
        agent.touch("one")
    agent.wait_for_log("interrupted `pause --during`")
    now = status(agent)
    assert (now["state"], paused(agent)) == ("degraded", {"a", "b"})
    order(agent, "resume", pause_id=re.search(r"resume --id (\w+)", now["problems"][0])[1])
    assert (status(agent)["state"], paused(agent)) == ("paused", {"b"})


def test_ctrl_c_reaches_the_command_and_one_that_still_succeeds_is_over(agent):
    start(agent.configure(agent.task("a")))
    command = migration(agent, "one", "trap 'record interrupt' INT")
    shell = ("setsid", "--ctty", "env", "--default-signal=INT")
    keyboard, terminal = pty.openpty()
    with background(agent, "pause", "--during", command, through=shell, stdin=terminal) as pause:
        begun(agent, "one")
        os.write(keyboard, b"\x03")
        begun(agent, "interrupt")
        assert paused(agent) == {"a"}
        agent.touch("one")
        pause.wait()
    os.close(keyboard)
    os.close(terminal)
    assert (pause.returncode, len(agent.records("interrupt")), paused(agent)) == (0, 1, set())
