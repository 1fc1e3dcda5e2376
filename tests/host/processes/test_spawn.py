"""However a worker starts, it is in its cgroup first and gets exactly its words and variables."""

import asyncio
import os
import pwd
import signal
import subprocess
import time

import psutil
import pytest

from qagent.config.model import Account, Launch
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes import shell, standby
from qagent.host.processes.shell import CANNOT_RUN, NOT_FOUND
from qagent.host.processes.spawn import Spawner
from qagent.host.processes.strays import Strays

EVERY_BYTE = os.fsdecode(bytes(range(1, 256)))
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="tests/system covers it on a test host")


class Output(bytearray):
    take = bytearray.extend

    def busy(self):
        return False


async def until(condition):
    deadline = time.monotonic() + 30
    while not (found := condition()):
        assert time.monotonic() < deadline
        await asyncio.sleep(0.002)
    return found


async def finish(spawner, launch, env=(), cgroup=None):
    """The exit code, and stdout with stderr."""
    pid, pipes = spawner.spawn(launch, 1, dict(env), cgroup, events=False, oom_victim=True)
    output = Output()
    for pipe in pipes:
        pipe.listen(output)
    ended = await until(lambda: os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG))
    for pipe in pipes:
        pipe.close()
    return ended.si_status, os.fsdecode(bytes(output))


def run(launch, env=(), cgroup=None):
    async def main():
        return await finish(Spawner(Strays()), launch, env, cgroup)

    return asyncio.run(main())


def www_data(*groups):
    entry = pwd.getpwnam("www-data")
    return Account("www-data", entry.pw_uid, entry.pw_gid, groups, entry.pw_dir)


@pytest.fixture(params=["dash", "bash"])
def each_shell(request, tmp_path, monkeypatch):
    """NixOS has bash as /bin/sh."""
    (tmp_path / "sh").symlink_to(f"/bin/{request.param}")
    monkeypatch.setattr(shell, "_READER", (str(tmp_path / "sh"), "-s"))
    shell.can_export.cache_clear()
    yield
    shell.can_export.cache_clear()


@pytest.fixture
def cgroup(tmp_path):
    """A directory stands in for it."""
    directory = tmp_path / "a $(cgroup)'\n"
    directory.mkdir()
    (directory / "cgroup.procs").touch()
    return WorkerGroup(str(directory), False)


@pytest.fixture
def no_fork(monkeypatch):
    popen = subprocess.Popen

    def only_vfork(*arguments, preexec_fn, **options):
        assert preexec_fn is None
        return popen(*arguments, **options)

    monkeypatch.setattr(subprocess, "Popen", only_vfork)


@pytest.mark.parametrize(
    "name", ["PLAIN", "a.b", "a-b", "1st", "é", "IFS", "OPTIND", "PS1", "UID", "RANDOM", "OLDPWD"]
)
def test_it_has_joined_and_has_its_variables(each_shell, cgroup, name):
    launch = Launch(("/bin/cat", cgroup.members, "/proc/self/environ"), directory="/")
    code, out = run(launch, {name: EVERY_BYTE}, cgroup)
    assert (code, out[0]) == (0, "0")
    assert f"{name}={EVERY_BYTE}" in out[1:].lstrip().split("\0")


def test_its_words_stay_text(each_shell, cgroup, no_fork):
    words = ("/bin/cat", "/proc/self/cmdline", "--", "$(id)", "a b", "*", "", "'\"\\", "; exit")
    words += ("}", "~", "a=b", "\n", EVERY_BYTE)
    assert run(Launch(words), {}, cgroup)[1].split("\0")[: len(words)] == list(words)


def test_more_variables_than_a_pipe_holds_all_arrive(cgroup, no_fork):
    env = {f"V{n}": "x'" * 20_000 for n in range(10)}
    out = run(Launch(("/bin/cat", "/proc/self/environ")), env, cgroup)[1]
    assert {f"{name}={value}" for name, value in env.items()} <= set(out.split("\0"))


def test_half_a_command_is_not_run():
    text = shell.command(["/bin/echo", "ran", "all"], {"A": "b"}, "/")
    outputs = [
        subprocess.run(["/bin/sh", "-s"], input=text[:length], capture_output=True).stdout
        for length in range(len(text) + 1)
    ]
    assert set(outputs) == {b"", b"ran all\n"}


@pytest.mark.parametrize("env", [{}, {"a.b": "c"}])
def test_it_does_not_run_if_it_cannot_join(tmp_path, env):
    code, out = run(Launch(("/bin/echo", "it ran")), env, WorkerGroup(f"{tmp_path}/gone", False))
    assert code == CANNOT_RUN and "it ran" not in out


def test_a_missing_program_is_named(cgroup):
    code, out = run(Launch(("/no/such/program",)), {}, cgroup)
    assert code == NOT_FOUND and "/no/such/program" in out


@pytest.mark.parametrize(("words", "env"), [((), {}), (("a\0",), {}), (("true",), {"A": "\0"})])
def test_what_no_process_can_be_given_is_refused(cgroup, words, env):
    with pytest.raises(OSError, match=r"null byte|empty"):
        run(Launch(words), env, cgroup)


@needs_root
@pytest.mark.parametrize("way", ["setpriv", "fork"])
@pytest.mark.parametrize("groups", [(), (7, 33)])
def test_it_takes_its_account_and_niceness(request, monkeypatch, cgroup, way, groups):
    if way == "setpriv":
        request.getfixturevalue("no_fork")
    else:
        monkeypatch.setattr(shell, "setpriv", lambda: None)
    script = "id -u; id -g; grep ^Groups: /proc/$$/status; nice; cat /proc/$$/oom_score_adj"
    launch = Launch(("/bin/sh", "-c", script), account=www_data(*groups), nice=19)
    code, out = run(launch, {}, cgroup)
    *seen, score = out.split()
    assert (code, seen) == (0, ["33", "33", "Groups:", *map(str, groups), "19"])
    assert int(score) >= 500


@needs_root
def test_its_variables_and_directory_act_only_once_the_user_has_changed(tmp_path):
    launch = Launch(("/bin/true",), account=www_data())
    out = run(launch, {"LD_DEBUG": "libs"})[1]
    programs = [line.split()[-1] for line in out.splitlines() if "transferring control" in line]
    assert programs == ["/bin/true"]
    tmp_path.chmod(0o700)
    code, out = run(Launch(("/bin/true",), str(tmp_path), account=www_data()))
    assert code == CANNOT_RUN and str(tmp_path) in out


def test_close_starts_use_shells_on_standby_which_then_leave(monkeypatch, no_fork):
    launch = Launch(("/bin/sh", "-c", "echo $$ $(nice)"), nice=19)
    monkeypatch.setattr(standby, "LIFETIME", 600)

    async def refilled():
        await asyncio.sleep(2 * standby.REFILL_AFTER)  # timers fire in order

    async def main():
        spawner = Spawner(Strays())
        waiting = spawner.standby.unreaped
        await finish(spawner, launch)
        await refilled()
        assert not waiting  # a lone start costs no second process
        await finish(spawner, launch)
        await refilled()
        [ahead] = waiting
        assert await finish(spawner, launch) == (0, f"{ahead} 19\n")
        await refilled()

        for pid in list(waiting):  # as the OOM killer might
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            spawner.standby.note_exit(pid)
        both = asyncio.gather(finish(spawner, launch), finish(spawner, launch))
        await asyncio.sleep(0)  # both have started, and their refills are yet to come
        monkeypatch.setattr(standby, "LIFETIME", 0.1)
        code, _ = (await both)[0]
        await refilled()
        assert code == 0 and waiting
        for pid in waiting:
            await until(lambda pid=pid: psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
            os.waitpid(pid, 0)

    asyncio.run(main())
