"""What the real agent and `check` make of a small or crowded made-up host."""

import subprocess

import pytest


def check(agent, kernel):
    argv = [*kernel.program, "check", "-c", agent.ini]
    return subprocess.run(argv, capture_output=True, text=True, check=True).stderr


@pytest.mark.parametrize("host", ["small", "zfs"])
def test_the_default_buffer_lets_work_start(agent, kernel, host):
    agent.configure(agent.task("a"), memory="free_buffer = auto").fill("a", 3)
    if host == "small":
        kernel.memory(available=700, total=1024)
    else:
        kernel.memory(available=500)
        kernel.arc(30_000, least=2000)
    assert check(agent, kernel) == ""
    agent.start("--until-idle", program=kernel.program).wait()
    assert agent.depth("a") == 0


@pytest.mark.parametrize(
    ("buffer", "available", "said"),
    [
        ("750M", 700, ["700M of 1G available", "keeps 750M", "free_buffer to auto (256M)"]),
        ("auto", 200, ["200M of 1G available", "keeps 256M", "free_buffer lower"]),
    ],
)
def test_check_warns_when_the_buffer_leaves_nothing(agent, kernel, buffer, available, said):
    agent.configure(agent.task("a"), memory=f"free_buffer = {buffer}")
    kernel.memory(available, total=1024)
    warning = check(agent, kernel)
    assert [words for words in said if words not in warning] == []


def test_check_warns_of_a_full_container_and_of_unreadable_memory(agent, kernel):
    agent.configure(agent.task("a"), memory="free_buffer = auto")
    kernel.join("/")
    kernel.limit("/", 512, anon=480)
    assert "480M of the 512M limit on cgroup / is in use" in check(agent, kernel)
    (kernel.proc / "meminfo").unlink()
    assert "no worker could start now: cannot read memory" in check(agent, kernel)
