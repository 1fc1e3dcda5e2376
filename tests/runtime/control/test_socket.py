"""The control socket: who may use it, and that no client holds up the agent."""

import contextlib
import json
import os
import signal
import socket
import stat

import pytest

from qagent.service.control.client import ask
from qagent.service.control.protocol import MOST_BYTES, Refused, Request
from qagent.service.control.server import MOST_CONNECTIONS
from tests.support.control import places, run, start, status


def connect(agent):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(60)
    client.connect(places(agent).socket)
    return client


def test_it_is_for_the_user_and_the_group_whatever_the_umask_and_goes_with_the_agent(agent):
    for umask in (0, 0o077):
        start(agent.configure(""), umask=umask)
        made = os.stat(places(agent).socket)
        assert (stat.S_IMODE(made.st_mode), made.st_gid) == (0o660, os.getegid())
        agent.stop()
        assert not os.path.exists(places(agent).socket)


def test_a_killed_agents_socket_is_replaced(agent):
    start(agent.configure("")).process.kill()
    agent.process.wait()
    run(agent, "status", expect=3)
    run(start(agent), "status")


def test_a_name_that_is_taken_costs_an_error_and_nothing_else(agent):
    (agent.directory / "file").write_text("precious")
    with socket.socket(socket.AF_UNIX) as other:
        other.bind(str(agent.directory / "other"))
        other.listen()
        for name in ("file", "other", "file/below"):
            agent.configure(agent.task("a"), socket=name).fill("a", 1)
            agent.start("--until-idle").wait()
            assert f"cannot make the control socket {agent.directory / name} " in agent.log
            assert agent.depth("a") == 0
    assert agent.read("file") == "precious"
    assert (agent.directory / "other").is_socket()


def test_an_agent_that_cannot_answer_is_not_taken_for_a_stopped_one(agent):
    path = places(start(agent.configure(""))).socket
    agent.process.send_signal(signal.SIGSTOP)
    with pytest.raises(Refused, match="has not answered"):
        ask(path, Request("status"), timeout=0.2)
    os.unlink(path)
    with pytest.raises(Refused, match="is running but does not answer"):
        ask(path, Request("pause"), timeout=0.2)


def test_bad_requests_are_refused_with_the_cause(agent):
    start(agent.configure(agent.task("a")))
    for line, fault in {
        b"status\n": "JSON",
        b"[" * 100_000 + b"\n": "JSON",
        b"x" * (MOST_BYTES + 1): "larger",
        b'{"command": "pause", "lane": ["a"]}\n': "only fields",
        b'{"command": "pause", "lanes": ["\\ud800\\u0000["]}\n': "no lane matches",
        b'{"command": "set", "settings": {"\\ud800": "\\u0000"}}\n': "no setting",
    }.items():
        with connect(agent) as client:
            client.sendall(line)
            assert fault in json.loads(client.makefile("rb").readline())["errors"][0]
    assert status(agent)["state"] == "running"
    agent.stop()


def test_clients_that_stall_or_vanish_hold_up_nothing(agent):
    start(agent.configure(agent.task("a")))
    with contextlib.ExitStack() as stack:
        for _ in range(20):
            with connect(agent) as vanishing:
                vanishing.sendall(Request("status").encode())
        silent = [stack.enter_context(connect(agent)) for _ in range(MOST_CONNECTIONS + 4)]
        silent[0].sendall(b'{"comm')
        agent.fill("a", 5)
        agent.wait_for(lambda: agent.depth("a") == 0)
        run(agent, "status")
        assert silent[0].recv(1) == b""
        agent.stop()
