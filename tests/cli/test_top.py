"""`qagent top`, in tmux."""

import shlex
import subprocess

import pytest

from qagent.cli.operating.remote import Remote
from qagent.cli.operating.screen import Screen
from tests.support.agent import QAGENT
from tests.support.control import run, start, status
from tests.support.schedules import schedule
from tests.support.waiting import wait_for


@pytest.fixture
def tmux(agent):
    def command(*arguments):
        argv = ["tmux", "-u", "-f", "/dev/null", "-S", agent.directory / "tmux", *arguments]
        env = agent.env | {"LC_ALL": "C.UTF-8", "SHELL": "/bin/sh"}
        return subprocess.run(argv, env=env, capture_output=True, encoding="utf-8").stdout

    yield command
    command("kill-server")


def test_it_follows_the_agent_scrolls_resizes_and_leaves_the_terminal_as_it_was(agent, tmux):
    def shows(*texts):
        def screen():
            return tmux("capture-pane", "-p")

        wait_for(lambda: all(text in screen() for text in texts), texts, context=screen)

    queues = ",".join(f"q{number}" for number in range(100))
    agent.configure(agent.task(f"{queues},[red]x", "await go"), pool_size=1)
    agent.fill("[red]x", 7)
    start(agent)
    top = shlex.join([*QAGENT, "top", "-c", str(agent.ini), "--interval", "200ms"])
    script = f'was=$(stty -g); {top} && [ "$was" = "$(stty -g)" ] && echo restored; sleep 100'
    tmux("new-session", "-d", "-x", "80", "-y", "24", script)
    shows("1 of 1 slot in use", "[red]x", "██  slot", "1-18 of 101 lanes")
    tmux("send-keys", "Down", "NPage")
    shows("20-37 of")
    tmux("send-keys", "Home")
    tmux("resize-window", "-x", "200", "-y", "50")
    shows("1-44 of", "slot: the pool's one slot")
    agent.touch("go")
    agent.stop()
    shows("no agent is running")
    tmux("send-keys", "q")
    shows("restored")


def test_piped_it_prints_the_status_once(agent):
    start(agent.configure(agent.task("a")))
    assert "LANE DEPTH WORKERS" in run(agent, "top")


@pytest.mark.parametrize("queues", [0, 50])
def test_a_failed_schedule_shows_among_many_at_any_height(agent, queues):
    text = "".join(schedule(agent, f"quiet{number}") for number in range(30))
    text += schedule(agent, "import", "exit 3")
    start(agent.configure(text + "".join(agent.task(f"q{number}") for number in range(queues))))
    run(agent, "trigger", "import", "--wait", expect=1)
    screen = Screen(Remote(str(agent.ini)))
    screen.update(status(agent))
    for height in range(1, 60):
        lines = [line.plain for line in screen.draw(80, height).renderables]
        assert len(lines) == height
        if height >= 12:
            assert any(line.startswith("import") and "failed, exit 3" in line for line in lines)
            assert any(line.startswith("LANE") for line in lines) == bool(queues)
            assert ("50 lanes" if queues else "31 schedules") in lines[-1]
