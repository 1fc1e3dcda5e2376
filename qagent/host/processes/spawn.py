"""Starting one process: its environment, account, directory and session."""

import errno
import os
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import partial

from qagent.config.model import Account, Launch
from qagent.host.memory import sizes
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes import privileges, shell
from qagent.host.processes.pipes import Pipe, PipeWatch
from qagent.host.processes.shell import CANNOT_RUN, ShellInput
from qagent.host.processes.standby import ChildSetup, Shell, Standby
from qagent.host.processes.strays import Strays


class Spawner:
    """Create it before other descriptors are opened."""

    def __init__(self, strays: Strays) -> None:
        # Held for the events pipe, since a POSIX shell can only name descriptors below 10.
        self._low_fd = os.open(os.devnull, os.O_RDONLY)
        self._null = os.open(os.devnull, os.O_RDONLY)
        self._watch = PipeWatch()
        self._setpriv_works = bool(shell.setpriv()) and privileges.can_pass_on_changing_user()
        self.standby = Standby(self._start_shell, strays)

    def spawn(
        self,
        launch: Launch,
        slot: int,
        env: dict[str, str],
        cgroup: WorkerGroup | None,
        *,
        events: bool,
        oom_victim: bool,
        stdin: int | None = None,
    ) -> tuple[int, list[Pipe]]:
        """The pid of a new session's leader, which the caller must reap, and its stdout, stderr
        and events. `stdin` is only for one with no cgroup, account or niceness. Raises OSError.
        """
        argv, directory = launch.argv(slot), launch.cwd(slot)
        env = self._completed(env, directory, events=events)
        delegation = cgroup.delegation if cgroup else None
        setup = ChildSetup(launch.account, launch.nice, oom_victim, events, delegation)
        other = _other_account(setup)
        if not (cgroup or other or setup.nice is not None):
            pid, pipes = self._popen(argv, env, stdin or self._null, events, directory=directory)
            if oom_victim:
                sizes.volunteer(pid)
            return pid, pipes
        if (other and not self._setpriv_works) or not all(map(shell.can_export, env)):
            self.standby.vacate(setup, cgroup)
            prepare = partial(_prepare, setup, cgroup, directory)
            return self._popen(argv, env, self._null, events, prepare=prepare)
        command = shell.command(argv, env, directory)
        if directory:
            with suppress(PermissionError):  # the worker's account may get further
                os.stat(directory)  # a shell does not say why it cannot enter
        started = self.standby.take(setup, cgroup)
        started.input.finish(command)
        return started.pid, started.pipes

    def spawn_helper(
        self,
        argv: Sequence[str],
        env: dict[str, str],
        directory: str,
        setup: ChildSetup,
        channel: int,
    ) -> tuple[int, list[Pipe]]:
        """As `spawn`, with `channel` where a worker has its events pipe, and no cgroup."""
        env["QAGENT_EVENTS_FD"] = str(self._low_fd)
        if _other_account(setup) and not self._setpriv_works:
            prepare = partial(_prepare, setup, None, directory)
            return self._popen(argv, env, self._null, False, prepare=prepare, channel=channel)
        command = shell.command(argv, env, directory)
        started = self._start_shell(setup, None, channel)
        started.input.finish(command)
        return started.pid, started.pipes

    def hand_over(
        self,
        run: Callable[[Mapping[str, str], Sequence[int]], None],
        launch: Launch,
        slot: int,
        env: dict[str, str],
        cgroup: WorkerGroup | None,
    ) -> list[Pipe] | None:
        """Give a fork, by `run`, the environment and pipes of a worker. None if that fails."""
        delegation = cgroup.delegation if cgroup else None
        self.standby.vacate(ChildSetup(launch.account, launch.nice, True, True, delegation), cgroup)
        env = self._completed(env, launch.cwd(slot), events=True)
        pipes: list[Pipe] = []
        try:
            pipes.extend(Pipe(self._watch) for _ in range(3))
            run(env, [pipe.inlet for pipe in pipes])
        except (OSError, ValueError):
            for pipe in pipes:
                pipe.close()
            return None
        for pipe in pipes:
            pipe.close_inlet()
        return pipes

    def inherit(self, descriptor: int) -> Pipe:
        return Pipe(self._watch, descriptor)

    def _completed(
        self, env: dict[str, str], directory: str | None, *, events: bool
    ) -> dict[str, str]:
        if directory:
            env["PWD"] = directory
        if events:
            env["QAGENT_EVENTS_FD"] = str(self._low_fd)
        return env

    def _start_shell(
        self, setup: ChildSetup, cgroup: WorkerGroup | None, channel: int | None = None
    ) -> Shell:
        other = _other_account(setup)
        argv, first_line = shell.preparation(cgroup, other)
        stdin = ShellInput()
        try:
            with privileges.passing_on_changing_user() if other else nullcontext():
                pid, pipes = self._popen(argv, {}, stdin.outlet, setup.events, channel=channel)
        except OSError:
            stdin.close()
            raise
        started = Shell(pid, pipes, stdin, cgroup)
        # Once it is another user's, the agent may do neither of these.
        if setup.oom_victim:
            sizes.volunteer(pid)
        if setup.nice is not None:
            try:
                os.setpriority(os.PRIO_PROCESS, pid, setup.nice)
            except OSError as error:
                started.close()
                text = f"cannot set nice to {setup.nice}: {error.strerror}"
                raise OSError(error.errno, text) from None
        stdin.begin(first_line)
        return started

    def _popen(
        self,
        argv: Sequence[str],
        env: Mapping[str, str],
        stdin: int,
        events: bool,
        *,
        directory: str | None = None,
        prepare: Callable[[], None] | None = None,
        channel: int | None = None,
    ) -> tuple[int, list[Pipe]]:
        """Without `prepare` Python uses vfork, which is several times faster."""
        pipes: list[Pipe] = []
        try:
            pipes.extend(Pipe(self._watch) for _ in range(3 if events else 2))
            third = pipes[2].inlet if events else channel
            keep = [] if third is None else [os.dup2(third, self._low_fd, inheritable=False)]
            process = subprocess.Popen(
                argv,
                env=env,
                cwd=directory,
                stdin=stdin,
                stdout=pipes[0].inlet,
                stderr=pipes[1].inlet,
                pass_fds=keep,
                start_new_session=True,
                preexec_fn=prepare,
            )
        except (OSError, ValueError, IndexError, subprocess.SubprocessError) as error:
            for pipe in pipes:
                pipe.close()
            if isinstance(error, OSError):
                raise
            raise OSError(errno.EINVAL, str(error)) from None
        finally:
            os.dup2(self._null, self._low_fd, inheritable=False)
        for pipe in pipes:
            pipe.close_inlet()
        process.returncode = 0  # or Popen would reap it behind our back
        return process.pid, pipes


def _other_account(setup: ChildSetup) -> Account | None:
    return setup.account if setup.account and setup.account.uid != os.geteuid() else None


def _prepare(setup: ChildSetup, cgroup: WorkerGroup | None, directory: str | None) -> None:
    """In a fork, where a shell cannot serve. Popen's `user` and `cwd` act in the wrong order."""
    step = "join its cgroup"
    try:
        if cgroup:
            cgroup.join()
        if setup.oom_victim:
            sizes.volunteer("self")
        if setup.nice is not None:
            step = f"set nice to {setup.nice}"
            os.setpriority(os.PRIO_PROCESS, 0, setup.nice)
        if account := _other_account(setup):
            step = f"become {account.name}"
            os.setgroups(account.groups)
            os.setgid(account.gid)
            os.setuid(account.uid)
        if directory:
            step = f"enter {directory}"
            os.chdir(directory)
    except OSError as error:
        os.write(2, os.fsencode(f"qagent: cannot {step}: {error.strerror}\n"))
        os._exit(CANNOT_RUN)
