"""A worker is in its cgroup before it runs, and gets exactly its words and variables."""

import os

import pytest

from qagent.config.model import Launch
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes.spawn import CANNOT_RUN, spawn


def run(directory, words, env):
    """The exit code and stdout. `directory` stands in for the cgroup."""
    with open(directory.parent / "out", "w+b") as out, open(os.devnull, "r+b") as null:
        streams = null.fileno(), out.fileno(), null.fileno()
        pid = spawn(Launch(words), 1, dict(env), streams, (), None, WorkerGroup(directory, False))
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        out.seek(0)
        return code, out.read().decode()


@pytest.fixture
def cgroup(tmp_path):
    directory = tmp_path / "a $(cgroup)"
    directory.mkdir()
    (directory / "cgroup.procs").touch()
    return directory


@pytest.mark.parametrize("name", ["PLAIN", "a.b", "a-b", "1st", "é", "IFS", "OPTIND", "PS1"])
def test_it_has_joined_and_has_its_variables(cgroup, name):
    words = ("/bin/cat", f"{cgroup}/cgroup.procs", "/proc/self/environ")
    code, out = run(cgroup, words, {name: "a $b\n'c"})
    assert (code, out[0]) == (0, "0")
    assert f"{name}=a $b\n'c" in out[1:].lstrip().split("\0")


def test_its_words_stay_text(cgroup):
    words = ("/bin/cat", "/proc/self/cmdline", "--", "$(id)", "a b", "*", "", "'\"\\", "; exit")
    assert run(cgroup, words, {})[1].split("\0")[:-1] == list(words)


@pytest.mark.parametrize("env", [{}, {"a.b": "c"}])
def test_it_does_not_run_if_it_cannot_join(tmp_path, env):
    assert run(tmp_path / "gone", ("/bin/echo", "ran"), env) == (CANNOT_RUN, "")
