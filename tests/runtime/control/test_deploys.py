"""Rolling restarts, deadlines and new settings, as a deploy script uses them."""

import json
import socketserver
import threading
from pathlib import Path

import pytest

from qagent.core.set_values import SetValues
from qagent.host.state.order_files import OrderFiles, Window
from qagent.service.control.protocol import encode
from tests.support.agent import is_alive
from tests.support.control import (
    consumer,
    lane,
    pids,
    places,
    pretend_timer,
    run,
    start,
    state_file,
    status,
    workers,
)
from tests.support.scrape import SAY

WORK = "trap 'record term; exit 0' TERM; record ready; say alive; say handled; await never"
RELEASE = "[ -e broken ] && { echo no such class >&2; exit 1; }; sleep 0.3; " + WORK


def mail(agent, body=RELEASE, processes=4, keys=""):
    command = agent.worker(SAY + body)
    return f"[consumer:mail]\nprocesses = {processes}\ncommand = {command}\n{keys}\n"


def fewest_at_work(agent):
    """From the first stop on. A worker is at work from its boot's end to its signal."""
    at_work, counts = 0, []
    for kind, *_ in agent.records():
        at_work += {"ready": 1, "term": -1}.get(kind, 0)
        if kind == "term":
            counts.append(at_work)
    return min(counts)


def test_a_rolling_restart_replaces_all_and_misses_one_at_a_time(agent):
    start(agent.configure(mail(agent), pool_size=4))
    old = pids(agent, 4)
    assert run(agent, "restart", "--rolling").endswith("4 workers, one per lane at a time; done")
    assert not any(map(is_alive, old))
    assert (len(agent.records("ready")), fewest_at_work(agent)) == (8, 3)
    assert agent.stop().summary["workers"]["failed"] == 0


def test_a_rolling_restart_to_a_broken_release_fails_and_can_be_made_again(agent):
    no_retry = "healthy_after = 1h\nbackoff_base = 1h\nbackoff_max = 1h"
    start(agent.configure(mail(agent, keys=no_retry)))
    old = pids(agent, 4)
    agent.touch("broken")
    for _ in range(2):  # trying again costs no further worker
        said = run(agent, "restart", "--rolling", expect=1)
        assert "mail" in said and "exit code 1: no such class" in said
        assert sum(map(is_alive, old)) == 3
    assert "keeps its old workers" in run(agent, "status", expect=1)
    (agent.directory / "broken").unlink()
    run(agent, "restart", "--rolling")
    assert not any(map(is_alive, old))
    assert fewest_at_work(agent) == 3
    assert status(agent)["problems"] == []


@pytest.mark.parametrize("how", ["--wait", "--rolling"])
def test_a_consumer_that_ignores_its_signal_is_killed_only_on_request(agent, how):
    deaf = "trap '' TERM; record ready; await never"
    start(agent.configure(mail(agent, deaf, 2, "stop_timeout = 100ms\nhealthy_after = 200ms")))
    old = pids(agent, 2)
    run(agent, "restart", how, "--timeout", "100ms", expect=1)
    agent.wait_for_log("still draining after its stop_timeout")
    assert all(map(is_alive, old))
    run(agent, "restart", how, "--kill-after", "200ms")
    assert not any(map(is_alive, old))
    assert lane(agent, "mail")["cut_short"] == 2


@pytest.mark.parametrize("how", ["--wait", "--rolling"])
def test_a_restart_reads_the_env_file_again(agent, how):
    env = agent.directory / "env"
    env.write_text("RELEASE=1\n")
    body = "echo $RELEASE >> releases; [ -e slow ] && await go; sleep 0.3; " + WORK
    start(agent.configure(mail(agent, body, 3, f"env_file = {env}")))
    old = pids(agent, 3)
    env.unlink()
    assert str(env) in run(agent, "restart", how, expect=78)
    assert sorted(workers(agent)["mail"]) == sorted(old) and not agent.records("term")
    env.write_text("RELEASE=2\n")
    if how == "--wait":  # or a new worker could be ready before a slow old one has seen its signal
        agent.touch("slow")
    run(agent, "restart", how)
    agent.touch("go")
    pids(agent, 6)
    assert agent.read("releases").split() == list("111222")
    assert fewest_at_work(agent) == (2 if how == "--rolling" else 0)


def test_a_reload_to_a_command_that_fails_costs_one_worker_until_it_is_taken_back(agent):
    good = mail(agent)
    start(agent.configure(good))
    old = pids(agent, 4)
    agent.configure(mail(agent, "exit 1", keys="backoff_base = 10ms\nbackoff_max = 50ms"))
    run(agent, "reload")
    agent.wait_for(lambda: lane(agent, "mail")["failing"])
    assert "keeps its old workers" in run(agent, "status", expect=1)
    agent.configure(good)
    run(agent, "reload")
    pids(agent, 5)
    assert sum(map(is_alive, old)) == fewest_at_work(agent) == 3
    assert status(agent)["problems"] == []


def test_no_wait_goes_only_with_rolling(agent):
    start(agent.configure(consumer(agent, "mail")))
    for flags in ([], ["--rolling", "--wait"]):
        assert "--no-wait goes with" in run(agent, "restart", "--no-wait", *flags, expect=2)
    assert "restarting" not in agent.log


def test_with_no_agent_a_rolling_restart_says_that_nothing_was_tried(agent):
    agent.configure(consumer(agent, "mail"))
    assert "warning: nothing has tried the release" in run(agent, "restart", "--rolling")
    OrderFiles(str(state_file(agent, "any").parent)).save_window(
        Window("qagent.timer", SetValues())
    )
    pretend_timer(agent, Result="exit-code")
    said = run(agent, "restart", "--rolling", "--timeout", "100ms", expect=1)
    assert "nothing has tried the release: the last window failed" in said


def test_a_restart_on_that_can_never_change_is_warned_of(agent):
    agent.configure(consumer(agent, "mail") + "restart_on = shpo/current")
    assert f"restart_on: the directory {agent.directory}/shpo is missing" in run(agent, "check")


def test_a_bad_deadline_is_named_and_restarts_nothing(agent):
    start(agent.configure(consumer(agent, "mail")))
    pids(agent, 1)
    for value in ("soon", "-1s", "0", "99999999999h"):
        assert "--kill-after" in run(agent, "restart", f"--kill-after={value}", expect=2)
    assert lane(agent, "mail")["draining"] == 0


class FirstRelease(socketserver.StreamRequestHandler):
    """Its answers to `restart` and `workers`: it knows neither deadlines nor rollouts."""

    def handle(self):
        request = json.loads(self.rfile.readline())
        reply = {"run": "1", "workers": []}
        if request.keys() - {"version", "command", "lanes", "settings"}:
            reply = {"errors": ["bad request: its only fields are ..."], "exit_code": 2}
        elif request["command"] == "restart":
            reply |= {"message": "restarting mail", "warnings": [], "lanes": ["mail"]}
        self.wfile.write(encode(reply))


def test_an_agent_from_before_an_upgrade_restarts_plainly_or_says_why_not(agent):
    path = Path(places(agent.configure(consumer(agent, "mail"))).socket)
    path.parent.mkdir(parents=True, exist_ok=True)
    with socketserver.UnixStreamServer(str(path), FirstRelease) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            assert run(agent, "restart", "--wait") == "restarting mail"
            for flag in ("--rolling", "--kill-after=1s"):
                assert "of another release" in run(agent, "restart", flag, expect=2)
        finally:
            server.shutdown()


def test_a_second_rolling_restart_first_stops_the_worker_that_is_still_booting(agent):
    body = "[ -e slow ] && await go; " + WORK
    start(agent.configure(mail(agent, body, keys="healthy_after = 1h")))
    pids(agent, 4)
    agent.touch("slow")
    for starts in (5, 6):
        run(agent, "restart", "--rolling", "--timeout", "100ms", expect=1)
        agent.wait_for(lambda starts=starts: len(agent.records("start")) == starts)
    assert fewest_at_work(agent) == 3
