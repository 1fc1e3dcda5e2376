"""A source is one module and one line in a table."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.waiting import PATIENCE

WITH_TOY = f"""
import sys
sys.path.append({str(Path(__file__).parent)!r})
import toy
from qagent.cli import main
from qagent.config.settings.sources import SOURCES, SourceType

SOURCES["toy"] = SourceType(toy.LineFiles, "toy")
sys.exit(main())
"""
QAGENT = (sys.executable, "-c", WITH_TOY)


def command(agent, name, *arguments, program=QAGENT):
    argv = [*program, name, "-c", agent.ini, *arguments]
    return subprocess.run(argv, capture_output=True, text=True, env=agent.env, timeout=PATIENCE)


@pytest.fixture
def toy_agent(agent):
    (agent.directory / "jobs").write_text("a\nb\nc\n")
    return agent.configure(f"""
        [task:work]
        source = toy
        directory = {agent.directory}
        queues = jobs, absent
        max = 1
        command = {agent.worker("await go; [ -s jobs ] && sed -i 1d jobs && record take; true")}
    """)


def test_check_reads_a_toy_source(toy_agent):
    checked = command(toy_agent, "check", "--connect")
    assert checked.returncode == 0, checked.stderr
    assert f"jobs at lines in {toy_agent.directory}: 3 messages" in checked.stdout
    assert "cannot read absent" in checked.stderr


def test_a_toy_source_shows_in_status_and_is_drained(toy_agent):
    toy_agent.start("--until-idle", program=QAGENT)
    toy_agent.wait_for(lambda: toy_agent.records("start"), "a worker")
    status = json.loads(command(toy_agent, "status", "--json").stdout)
    (lane,) = (each for each in status["lanes"] if each["name"] == "jobs")
    assert (lane["depth"], lane["unacked"], lane["workers"]) == (3, 7, 1)
    toy_agent.touch("go")
    toy_agent.wait()
    assert (len(toy_agent.records("take")), toy_agent.read("jobs")) == (3, "")


def test_a_source_that_is_not_used_is_not_imported(agent):
    script = "import sys; from qagent.cli import main; main(); print(*sys.modules)"
    agent.configure(agent.task("a"))
    checked = command(agent, "check", "--connect", program=(sys.executable, "-c", script))
    modules = set(checked.stdout.split())
    assert "qagent.sources.directory" in modules
    assert not modules & {"pika", "http.client", "qagent.sources.rabbitmq"}


def test_the_agent_does_without_the_heaviest_standard_modules(agent):
    script = "import sys; from qagent.cli import main; main(); print(*sys.modules)"
    agent.configure(agent.task("a"))
    ran = command(agent, "run", "--until-idle", program=(sys.executable, "-c", script))
    modules = set(ran.stdout.split())
    assert "qagent.agent" in modules
    assert not modules & {"hashlib", "pathlib", "shutil"}
