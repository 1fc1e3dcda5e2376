"""Watching and steering the agent of tests/support/agent.py."""

import json
import os
import subprocess
from pathlib import Path

from qagent.config.places import find_places
from qagent.service.control.client import ask
from qagent.service.control.protocol import Request
from tests.support.agent import QAGENT

TIMER = {"TRIGGER_UNIT": "qagent.timer"}
# Ends on TERM, but only once the file `go` is there.
CONSUMER = "trap 'record term; await go; exit 0' TERM; record ready; while :; do sleep 0.05; done"


def places(agent):
    return find_places(agent.ini, agent.env)


def state_file(agent, name):
    directory = Path(places(agent).state_directory)
    directory.mkdir(parents=True, exist_ok=True)
    return directory / name


def status(agent):
    return ask(places(agent).socket, Request("status"))


def lane(agent, name):
    return next((each for each in status(agent)["lanes"] if each["name"] == name), None)


def start(agent, *arguments, **options):
    """Return once it answers."""
    started = agent.log.count(" started: ")
    agent.start(*arguments, **options).wait_for_log(" started: ", started + 1)
    return agent


def run(agent, *arguments, expect=0, **options):
    """What a command printed, on one line."""
    done = agent.command(*arguments, **options)
    assert done.returncode == expect, done.stdout + done.stderr + agent.log[-3000:]
    assert "Traceback" not in done.stderr
    return " ".join((done.stdout + done.stderr).split())


def run_json(agent, *arguments, expect=0):
    done = agent.command(*arguments, "--json")
    assert done.returncode == expect, done.stdout + done.stderr
    return json.loads(done.stdout)


def background(agent, name, *arguments):
    argv = [*QAGENT, name, "-c", agent.ini, *arguments]
    return subprocess.Popen(
        argv, env=agent.env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def consumer(agent, name, processes=1):
    return f"[consumer:{name}]\nprocesses = {processes}\ncommand = {agent.worker(CONSUMER)}\n"


def pids(agent, number):
    """Of the first `number` consumers, once they are ready for a signal."""
    agent.wait_for(lambda: len(agent.records("ready")) >= number, f"{number} ready workers")
    return [int(row[2]) for row in agent.records("ready")][:number]


def workers(agent):
    """Each lane's pids."""
    found = {}
    for worker in ask(places(agent).socket, Request("workers"))["workers"]:
        found.setdefault(worker["lane"], []).append(worker["pid"])
    return found


def pretend_timer(agent, timer="active", **service):
    """A systemctl that tells of a timer and its service. tests/system has the real ones."""
    service = {"ActiveState": "inactive", "Result": "success", **service}
    lines = "\n".join(f"{name}={value}" for name, value in service.items())
    script = agent.directory / "bin" / "systemctl"
    script.parent.mkdir(exist_ok=True)
    script.write_text(
        '#!/bin/sh\ncase "$*" in\n'
        f"*qagent.timer) printf 'ActiveState={timer}\\nUnit=qagent.service\\n';;\n"
        f"*qagent.service) echo '{lines}';;\nesac\n"
    )
    script.chmod(0o755)
    agent.env["PATH"] = f"{script.parent}:{os.environ['PATH']}"
