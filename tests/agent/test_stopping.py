"""A stop reaches the worker once, however it is wrapped, and its job is finished."""

import shlex
import sys
import time

import psutil
import pytest

from qagent.runtime.workers.stop_signal import REPEAT_INTERVAL
from tests.support import control
from tests.support.agent import is_alive
from tests.support.consumers import wait_for_records

# As RQ does, it finishes its job after one signal and drops it at a second. The job is done by a
# child, which a signal would end, and lasts until the file `go` is there.
WORKER = """
import json, os, signal, subprocess, sys, time

def record(kind):
    with open("records", "a") as file:
        print(kind, os.environ.get("QAGENT_WORKER_ID", 0), os.getpid(), "- -", file=file)

def on_signal(*_):
    signals.append(1)
    record("signal")
    if len(signals) > 1:
        record("dropped")
        os._exit(1)

signals = []
for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1):
    signal.signal(number, on_signal)
for event in sys.argv[1:]:
    os.write(int(os.environ["QAGENT_EVENTS_FD"]), json.dumps({"event": event}).encode() + b"\\n")
job = subprocess.Popen(["sh", "-c", "until [ -e go ]; do sleep 0.05; done"])
record("ready")
code = job.wait()
print("the last line", flush=True)
record("spoilt" if code else "done")
while not signals:
    time.sleep(0.02)
sys.exit(int(os.environ.get("CODE", 0)))
"""
RUN = f"{sys.executable} -S worker.py"


def sh(script, shell="sh"):
    return f"{shell} -c {shlex.quote(script)}"


WRAPPED = {
    "bare": RUN,
    "sh -c": sh(f"{RUN}; echo over"),
    "bash": sh(f"{RUN}; echo over", "bash"),
    "nested": sh(sh(sh(f"{RUN}; :") + "; :") + "; :"),
    "background": sh(f"{RUN} & wait"),
    "traps and exits 0": sh(f"trap 'exit 0' TERM; {RUN} & wait"),
    "traps and exits 143": sh(f"trap 'exit 143' TERM; {RUN} & wait"),
    "forwards and waits": sh(f"trap 'kill $!' TERM; {RUN} & wait; wait"),
    "pipeline": sh(f"{RUN} | cat"),
    "new session, no variables": sh(f"setsid env -i {RUN}; :"),
    "detached": sh(f"(setsid {RUN} &); sleep 600; :"),
}
DEAF = "sh -c 'trap \"\" TERM; echo $$ > deaf; exec sleep 600'"


def section(agent, command, kind="consumer", **keys):
    (agent.directory / "worker.py").write_text(WORKER)
    keys = {"command": command, "directory": agent.directory, **keys}
    if kind == "task":
        return agent.task("a", **keys)
    return "\n".join(
        ["[consumer:a]", "processes = 1", *(f"{k} = {v}" for k, v in keys.items()), ""]
    )


def start(agent, command, others="", **keys):
    """Return the worker's pid, once it is in its job."""
    control.start(agent.configure(section(agent, command, **keys) + others))
    return control.pids(agent, 1)[0]


def story(agent, pid):
    return [row[0] for row in agent.records() if int(row[2]) == pid]


def let_pass(seconds):
    """For what must not happen."""
    time.sleep(seconds)


def finish_and_expect_a_replacement(agent, pid):
    assert len(agent.records("ready")) == 1
    agent.touch("go")
    wait_for_records(agent, "ready", 2)
    assert story(agent, pid) == ["ready", "signal", "done"]
    assert not is_alive(pid)
    assert "the last line" in agent.stop().log
    assert agent.summary["workers"]["failed"] == 0


@pytest.mark.parametrize("command", WRAPPED.values(), ids=WRAPPED)
def test_a_restart_lets_the_job_finish_however_long_it_takes(agent, command):
    bystander = "[consumer:b]\nprocesses = 1\ncommand = sleep 600\n"  # who may own a nameless one
    pid = start(agent, command, bystander, stop_timeout="500ms")
    control.run(agent, "restart", "a")
    wait_for_records(agent, "signal", 1)
    let_pass(0.8)
    assert len(agent.records("ready")) == 1
    agent.touch("go")
    wait_for_records(agent, "ready", 2)
    assert story(agent, pid) == ["ready", "signal", "done"]
    assert not is_alive(pid)
    agent.wait_for_log("[worker 1 a] the last line")
    assert "SIGKILL" not in agent.log and "failed" not in agent.log


@pytest.mark.parametrize("name", ["HUP", "USR1"])
def test_another_stop_signal_is_passed_on_too(agent, name):
    pid = start(agent, WRAPPED["nested"], stop_signal=name)
    control.run(agent, "restart")
    wait_for_records(agent, "signal", 1)
    finish_and_expect_a_replacement(agent, pid)


@pytest.mark.parametrize(
    "command",
    [RUN, WRAPPED["sh -c"], f"{RUN} received", f"{RUN} alive handled"],
    ids=["silent", "wrapped", "says it is busy", "never says when a job begins"],
)
def test_a_young_worker_in_a_job_gets_no_second_signal(agent, command):
    pid = start(agent, command)
    control.run(agent, "restart")
    wait_for_records(agent, "signal", 1)
    let_pass(REPEAT_INTERVAL + 0.5)
    finish_and_expect_a_replacement(agent, pid)


def test_repeat_stop_spares_a_worker_that_says_it_is_busy(agent):
    pid = start(agent, f"{RUN} received", repeat_stop="yes")
    control.run(agent, "restart")
    let_pass(REPEAT_INTERVAL + 0.5)
    finish_and_expect_a_replacement(agent, pid)


def say(*events):
    lines = "".join(f'{{"event":{each}}}\\n' for each in events)
    return f"printf '{lines}' > /dev/fd/$QAGENT_EVENTS_FD"


@pytest.mark.parametrize("wrapper", ["{}", sh("{}; :")], ids=["bare", "wrapped"])
@pytest.mark.parametrize(
    ("repeat_stop", "work"),
    [
        ("yes", ":"),
        ("no", say('"alive","idle":true')),
        ("yes", say('"handled"', '"received"')),
    ],
    ids=["repeat_stop", "says it is idle", "goes on taking jobs"],
)
def test_a_worker_that_lost_the_signal_while_booting_is_stopped(agent, wrapper, repeat_stop, work):
    body = f"""
        trap 'touch lost' TERM; record ready; await lost
        trap 'exit 0' TERM; while :; do {work}; sleep 0.05; done
    """
    start(agent, wrapper.format(agent.worker(body)), repeat_stop=repeat_stop, stop_timeout=0)
    agent.stop()
    assert agent.summary["exit_codes"] == {"0": 1}


@pytest.mark.parametrize(
    ("wrapper", "name"),
    [(sh("trap : TERM; {}; :"), "TERM"), (sh("{}; :"), "TERM"), (sh("{}; :", "bash"), "INT")],
    ids=["a wrapper that waits", "a wrapper that dies", "bash keeps INT to itself"],
)
def test_stop_group_reaches_every_process_once(agent, wrapper, name):
    body = f"""
        trap 'record signal' {name}; sleep 600 & record ready
        until [ -e go ]; do sleep 0.05; done; kill $! 2>/dev/null; record done
    """
    command = wrapper.format(f"setsid {agent.worker(body)}")
    pid = start(agent, command, stop_group="yes", stop_signal=name)
    agent.process.terminate()
    wait_for_records(agent, "signal", 1)
    let_pass(0.8)
    agent.touch("go")
    agent.wait()
    assert story(agent, pid) == ["start", "ready", "signal", "done", "end"]


def test_a_detached_helper_lasts_as_long_as_the_job(agent):
    helper = "(setsid sh -c 'echo $$ > helper; exec sleep 600' &)"
    pid = start(agent, sh(f"{helper}; {RUN}; :"))
    helper = agent.wait_for(lambda: agent.read("helper"))
    control.run(agent, "restart")
    wait_for_records(agent, "signal", 1)
    let_pass(0.8)
    assert is_alive(helper)
    finish_and_expect_a_replacement(agent, pid)
    assert not is_alive(helper)


@pytest.mark.parametrize("rest", [f"exec {RUN}", f"{RUN}; :"], ids=["bare", "wrapped"])
def test_a_leftover_that_ignores_the_signal_is_killed_but_only_after_the_job(agent, rest):
    pid = start(agent, sh(f"{DEAF} & {rest}"), stop_timeout="300ms")
    deaf = agent.wait_for(lambda: agent.read("deaf"))
    control.run(agent, "restart")
    wait_for_records(agent, "signal", 1)
    let_pass(0.8)
    agent.touch("go")
    wait_for_records(agent, "ready", 2)
    assert story(agent, pid) == ["ready", "signal", "done"]
    agent.wait_for(lambda: not is_alive(deaf))
    agent.wait_for_log("left processes that ignore SIGTERM")


@pytest.mark.parametrize("rest", [f"exec {RUN}", f"{RUN}; :"], ids=["bare", "wrapped"])
def test_a_detached_leftover_that_ignores_the_signal_delays_nothing_and_is_no_failure(agent, rest):
    pid = start(agent, sh(f"setsid {DEAF} & {rest}"))
    deaf = agent.wait_for(lambda: agent.read("deaf"))
    control.run(agent, "restart")
    wait_for_records(agent, "signal", 1)
    finish_and_expect_a_replacement(agent, pid)
    agent.wait_for(lambda: not is_alive(deaf))


@pytest.mark.parametrize(("code", "failed"), [(0, 0), (3, 1)])
def test_a_shutdown_waits_for_a_wrapped_worker_and_reports_its_exit(agent, code, failed):
    pid = start(agent, WRAPPED["nested"], env=f"CODE={code}")
    agent.process.terminate()
    wait_for_records(agent, "signal", 1)
    agent.touch("go")
    agent.wait()
    assert story(agent, pid) == ["ready", "signal", "done"]
    assert agent.summary["exit_codes"] == {str(code): 1}
    assert agent.summary["workers"]["failed"] == failed


@pytest.mark.parametrize("name", ["nested", "traps and exits 0", "new session, no variables"])
def test_the_deadline_of_a_shutdown_still_ends_the_whole_tree(agent, name):
    start(agent, WRAPPED[name], stop_timeout="1s")
    tree = psutil.Process(agent.process.pid).children(recursive=True)
    agent.stop()
    assert not any(each.is_running() for each in tree)
    assert agent.summary["exit_codes"] == {"137": 1}
    assert "gets SIGKILL: still running 1s after the stop began" in agent.log


@pytest.mark.parametrize("finishes", [True, False])
def test_a_wrapped_task_at_its_timeout_gets_the_signal_and_stop_timeout(agent, finishes):
    agent.fill("a", 1)
    grace = "1m" if finishes else "3s"
    command = sh(f"rm spool/a/*; {RUN}; :")
    # The worker has to boot within the timeout, and to note the signal within the grace.
    pid = start(agent, command, kind="task", timeout="5s", stop_timeout=grace)
    wait_for_records(agent, "signal", 1)
    if finishes:
        agent.touch("go")
    agent.wait_for_log("worker 1 failed")
    agent.wait_for(lambda: not is_alive(pid))
    assert story(agent, pid) == ["ready", "signal", "done"][: 2 + finishes]
    assert ("gets SIGKILL" in agent.log) != finishes


def test_other_lanes_work_on_while_a_wrapped_worker_finishes(agent):
    pid = start(agent, WRAPPED["sh -c"], agent.task("b"))
    control.run(agent, "restart", "a")
    wait_for_records(agent, "signal", 1)
    agent.fill("b", 30)
    wait_for_records(agent, "take", 30)
    finish_and_expect_a_replacement(agent, pid)
