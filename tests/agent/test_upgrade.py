"""Replacing the agent's program in place."""

import json
import os
import re
import signal
import socket
from urllib.request import urlopen

import psutil
import pytest

from tests.support import control
from tests.support.agent import is_alive
from tests.support.upgrading import MAIN, install, start, upgrade

STANDING = "trap 'record stopped; await finish; exit' TERM; record up; while :; do sleep 0.05; done"


def status(agent):
    return json.loads(agent.command("status", "--json").stdout)


def consumer(agent, name="mail", body=STANDING, **keys):
    keys = {"command": agent.worker(body), **keys}
    return f"[consumer:{name}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def test_workers_their_output_their_exit_codes_and_all_orders_go_on(agent):
    agent.fill("long", 1)
    body = "take; printf 'half a '; record said; await go; echo line; exit 3"
    start(agent, agent.task("long", body) + agent.task("idle") + consumer(agent), pool_size=4)
    agent.wait_for(lambda: agent.records("said") and agent.records("up"))
    agent.command("pause", "idle", "--for", "1h", check=True)
    agent.command("set", "pool_size=7", check=True)
    before, process = status(agent), psutil.Process(agent.process.pid)
    upgrade(agent)
    descriptors = process.num_fds()
    upgrade(agent)
    after = status(agent)
    assert (process.name(), process.num_fds()) == ("program", pytest.approx(descriptors, abs=1))
    for key in ("pid", "run", "set", "pauses", "pool"):
        assert after[key] == before[key]
    assert (after["upgrades"], after["uptime"] > before["uptime"]) == (2, True)
    assert "already running" in agent.command("run").stderr

    agent.touch("go")
    agent.wait_for_log("failed: ended with exit code 3")
    assert "long] half a line" in agent.log
    agent.command("resume")
    agent.fill("idle", 1)
    agent.wait_for(lambda: agent.records("take", "idle"))
    assert agent.records("take", "idle")[0][1] == "3"
    agent.touch("finish")
    agent.stop()
    assert (len(agent.records("up")), len(agent.records("stopped"))) == (1, 1)
    assert agent.summary["exit_codes"] == {"0": 2, "3": 1}


def test_an_exit_and_a_stop_order_in_the_gap_between_the_programs_are_not_lost(agent):
    agent.fill("a", 1)
    start(agent, agent.task("a", "take; await gap; exit 7"))
    agent.wait_for(lambda: agent.records("take"))
    wait = f"""
import os, time
if "QAGENT_HANDOVER" in os.environ:
    open("{agent.directory}/gap", "w").close()
    while open("/proc/{agent.records("take")[0][2]}/stat").read().split()[2] != "Z":
        time.sleep(0.01)
    os.kill(os.getpid(), {signal.SIGTERM:d})
"""
    install(agent, wait)
    agent.command("upgrade")
    assert agent.wait().summary["exit_codes"] == {"7": 1}


@pytest.mark.parametrize("program_is_there", [True, False])
def test_a_stop_order_that_another_thread_takes_at_the_last_moment_is_obeyed(
    agent, program_is_there
):
    late = f"""
import os, time
def execve(path, *rest, real=os.execve):
    os.kill(os.getpid(), {signal.SIGTERM:d})
    time.sleep(0.2)
    real(path if {program_is_there} else "/nowhere", *rest)
os.execve = execve
"""
    start(agent, agent.task("a"), late)
    agent.command("upgrade")
    assert "stopping: SIGTERM" in agent.wait().log
    assert ("has taken over" in agent.log) == program_is_there


def test_a_scrape_that_has_begun_is_answered(agent):
    port = free_port()
    patient = "from qagent.runtime import http_listener as h; h.ANSWER_TIME = 60\n"
    patient += "from qagent.service.http import server as s; s.READ_TIMEOUT = 60\n"
    patient += "paused = s.HttpServer.paused\n"
    patient += "s.HttpServer.paused = lambda *a: print('pausing', flush=True) or paused(*a)"
    start(agent, f"{agent.task('a')}[http]\nlisten = {port}", patient)
    with socket.create_connection(("127.0.0.1", port)) as scrape:
        scrape.sendall(b"GET /metrics HT")
        urlopen(f"http://127.0.0.1:{port}/").close()  # so the first has been accepted
        command = control.background(agent, "upgrade")
        agent.wait_for(lambda: "pausing" in agent.log or "has taken over" in agent.log)
        scrape.sendall(b"TP/1.1\r\n\r\n")
        assert scrape.makefile("rb").read().startswith(b"HTTP/1.1 200")
    assert command.communicate()[0].startswith("replaced qagent")


def test_a_drain_gets_no_second_signal_and_keeps_its_deadline(agent):
    text = consumer(agent) + consumer(agent, "deaf", "trap '' TERM; record deaf; await never")
    start(
        agent, text + f"[schedule:job]\ncron = @yearly\ncommand = {agent.worker('await finish &')}"
    )
    agent.wait_for(lambda: agent.records("up") and agent.records("deaf"))
    agent.command("trigger", "job", check=True)
    agent.command("restart", "mail", check=True)
    agent.wait_for(lambda: agent.records("stopped") and agent.records("end"))
    agent.command("restart", "deaf", "--kill-after", "3s", check=True)
    upgrade(agent)
    agent.wait_for_log("gets SIGKILL: still running 3s after")
    assert status(agent)["lanes"][2]["schedule"]["running"]
    agent.touch("finish")
    agent.wait_for_log("job has finished the run")
    agent.wait_for(lambda: len(agent.records("up")) == 2, "the replacement")
    assert len(agent.records("stopped")) == 1


def test_an_edited_file_acts_as_a_reload(agent):
    same, edited, removed = (consumer(agent, name) for name in ("same", "edited", "removed"))
    agent.touch("finish")
    start(agent, same + edited + removed)
    agent.wait_for(lambda: len(agent.records("up")) == 3)
    agent.configure(same + edited + "env = A=1\n", state_directory="state")
    upgrade(agent)
    agent.wait_for(lambda: len(agent.records("up")) == 4 and len(agent.records("end")) == 2)
    assert [lane["workers"] for lane in status(agent)["lanes"]] == [1, 1]
    assert "1" not in [row[1] for row in agent.records("end")]


def test_a_secret_of_the_old_file_stays_hidden(agent):
    body = 'record up; await go; echo "key $API_TOKEN."; await never'
    text = consumer(agent, body=f"trap '' TERM; {body}")
    start(agent, text + "env = API_TOKEN=hunter2-secret\n")
    agent.wait_for(lambda: agent.records("up"))
    agent.configure(text, state_directory="state")
    upgrade(agent)
    agent.touch("go")
    agent.wait_for_log("key ***.")


def test_a_broken_program_leaves_the_old_agent_at_work_and_is_a_problem(agent):
    start(agent, agent.task("a") + consumer(agent))
    for code, cause in (
        ("import no_such_module", "No module named 'no_such_module'"),
        ("pass", "it does not answer"),
        ("import sys; sys.modules['qagent.sources.directory'] = None\n" + MAIN, "directory"),
    ):
        install(agent, code=code)
        result = agent.command("upgrade")
        assert (result.returncode, cause in result.stderr) == (1, True), result.stderr
    os.unlink(agent.directory / "program")
    assert agent.command("upgrade").returncode == 1
    assert "could not be replaced" in status(agent)["problems"][0]
    agent.fill("a", 1)
    agent.wait_for(lambda: agent.records("take"))
    install(agent)
    upgrade(agent)
    assert (status(agent)["problems"], len(agent.records("up"))) == ([], 1)


def test_a_program_that_goes_between_its_trial_and_the_handover_changes_nothing(agent):
    port = free_port()
    start(agent, f"{agent.task('a')}[http]\nlisten = {port}")
    install(agent, "open(__file__, 'w').write('x')")
    assert "the handover failed: Exec format error" in agent.command("upgrade").stderr
    assert urlopen(f"http://127.0.0.1:{port}/metrics", timeout=60).status == 200
    agent.fill("a", 1)
    agent.wait_for(lambda: agent.records("end"))
    agent.stop()


def test_a_bad_file_is_refused_and_one_that_breaks_after_the_trial_harms_no_worker(agent):
    start(agent, consumer(agent))
    good = agent.ini.read_text()
    agent.ini.write_text(good + "nonsense = 1\n")
    result = agent.command("upgrade")
    assert (result.returncode, "nonsense" in result.stderr) == (78, True)
    agent.ini.write_text(good)
    install(
        agent,
        f"import os\nif 'QAGENT_HANDOVER' in os.environ: open('{agent.ini}', 'a').write('[x')",
    )
    upgrade(agent)
    assert "the settings from before the upgrade stay in force" in agent.log
    assert is_alive(agent.records("up")[0][2])


@pytest.mark.parametrize("under_systemd", [True, False])
def test_a_program_that_cannot_take_the_state_says_so_beforehand(agent, under_systemd):
    agent.fill("a", 1)
    agent.configure(agent.task("a", "take; await go"))
    env = {"NOTIFY_SOCKET": str(agent.directory / "notify")} if under_systemd else {}
    agent.start(program=[install(agent)], env=env).wait_for(lambda: agent.records("take"))
    install(agent, "from qagent.runtime.upgrade import handover; handover.VERSION = 2")
    result = agent.command("upgrade")
    assert "it reads version 2 of the state, not 1" in result.stdout + result.stderr
    agent.touch("go")
    if under_systemd:
        assert (result.returncode, agent.wait(75).summary["exit_codes"]) == (0, {"0": 1})
    else:
        assert (result.returncode, status(agent)["state"]) == (75, "running")


def test_a_reload_applies_keys_that_only_a_starting_agent_reads(agent):
    agent.fill("a", 3)
    first, second, text = free_port(), free_port(), agent.task("a", max=1) + consumer(agent)
    start(agent, f"{text}[http]\nlisten = {first}")
    agent.wait_for(lambda: len(agent.records("end")) >= 3)
    with socket.create_server(("127.0.0.1", second)):
        agent.configure(f"{text}[http]\nlisten = {second}", state_directory="state")
        refused = json.loads(agent.command("reload", "--json").stdout)
    assert refused["needs_restart"] == ["http.listen"]
    assert "Address already in use" in refused["warnings"][-1]
    agent.configure(
        f"{text}[http]\nlisten = {second}", state_directory="state", socket="other.sock"
    )
    assert "replaced in place to apply" in agent.command("reload", check=True).stdout
    page = urlopen(f"http://127.0.0.1:{second}/metrics").read().decode()
    assert int(re.search(r'qagent_task_starts_total{lane="a"} (\d+)', page)[1]) >= 3
    socket.create_server(("127.0.0.1", first)).close()
    assert (status(agent)["problems"], len(agent.records("up"))) == ([], 1)
    assert (agent.directory / "other.sock").is_socket()


def test_an_upgrade_that_a_stop_overtakes_is_not_called_done(agent):
    start(agent, consumer(agent))
    agent.wait_for(lambda: agent.records("up"))
    install(agent, f"import os; os.kill({agent.process.pid}, {signal.SIGTERM:d})")
    assert agent.command("upgrade").stdout.startswith("the agent stopped meanwhile")
    agent.touch("finish")
    assert "has taken over" not in agent.wait().log


def test_with_no_agent_there_is_nothing_to_do(agent):
    result = agent.configure(agent.task("a")).command("upgrade")
    assert (result.returncode, result.stdout[:13]) == (0, "nothing to do")
