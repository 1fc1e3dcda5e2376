"""Process trees: starting them, and the one place where any child is reaped."""

import asyncio
import contextlib
import ctypes
import os
import resource
import signal
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from qagent.config.model import Launch
from qagent.host import procfs
from qagent.host.memory import sizes
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes import agent_lock
from qagent.host.processes.pipes import Pipe, Streams
from qagent.host.processes.spawn import inheritable, spawn
from qagent.host.processes.strays import MARK, Birth, Strays, kill, remove_leftovers

_PR_SET_CHILD_SUBREAPER = 36
_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL = 47, 4
SIGNALLED = 128  # as in a shell, the exit code of a process that signal N ended is 128 + N


class Exited(NamedTuple):
    code: int
    signalled: bool = False
    max_rss: int = 0  # bytes; never less than the agent's own size at the start


OnExit = Callable[[Exited], None]


class Processes:
    """Create it on the running loop of the main thread, before other descriptors are opened."""

    def __init__(self, instance: str = "") -> None:
        self._instance = instance
        self._environment = inheritable(os.environ)
        self._leaders: dict[int, Birth] = {}
        self._on_exit: dict[int, OnExit] = {}
        self._pipes: dict[int, list[Pipe]] = {}
        self._serial = 0
        # Held for the events pipe, since a POSIX shell can only name descriptors below 10.
        self._low_fd = os.open(os.devnull, os.O_RDONLY)
        self._null = os.open(os.devnull, os.O_RDONLY)
        self._strays = Strays()
        prctl = ctypes.CDLL(None).prctl
        prctl.argtypes = (ctypes.c_int, *[ctypes.c_ulong] * 4)
        prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        # The right to change user is the agent's; its workers must not inherit it.
        prctl(_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0)
        asyncio.get_running_loop().add_signal_handler(signal.SIGCHLD, self.reap)

    def claim(self) -> int:
        """Be the instance's only agent, and kill what a dead one left. Return how many processes.

        Raises AlreadyRunningError, or OSError if that cannot be known.
        """
        agent_lock.claim(self._instance)
        return remove_leftovers(self._instance)

    def allow_descriptors(self, needed: int) -> None:
        """Raise the soft limit no further than needed, since workers inherit it."""
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < needed:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(needed, hard) if hard > 0 else needed, hard)
            )

    def start(
        self,
        launch: Launch,
        on_exit: OnExit,
        streams: Streams,
        *,
        slot: int = 0,
        env: Mapping[str, str] | None = None,
        cgroup: WorkerGroup | None = None,
        oom_victim: bool = False,
    ) -> int:
        """Return the leader's pid, which is also its group and session. Raises OSError."""
        self._serial += 1
        birth = Birth(f"{os.getpid()}.{self._serial}:{self._instance}", procfs.ticks())
        full = {**self._environment, **launch.environment(slot), **(env or {}), MARK: birth.mark}
        # Once it is another user's, only the process itself may change its score.
        enter = partial(sizes.volunteer, "self") if oom_victim and launch.account else None
        pipes: list[Pipe] = []
        keep = []
        try:
            pipes += (Pipe(receiver) for receiver in streams if receiver is not None)
            if streams.events is not None:
                keep = [os.dup2(pipes[2].inlet, self._low_fd, inheritable=False)]
                full["QAGENT_EVENTS_FD"] = str(self._low_fd)
            standard = self._null, pipes[0].inlet, pipes[1].inlet
            pid = spawn(launch, slot, full, standard, keep, enter, cgroup)
        except OSError:
            for pipe in pipes:
                pipe.close()
            raise
        finally:
            if keep:
                os.dup2(self._null, self._low_fd, inheritable=False)
        for pipe in pipes:
            pipe.listen()
        if oom_victim and not enter:
            sizes.volunteer(pid)
        self._leaders[pid], self._on_exit[pid], self._pipes[pid] = birth, on_exit, pipes
        return pid

    def signal(self, pid: int, number: int) -> None:
        """To the leader only."""
        if pid in self._leaders:
            kill(pid, number)

    def kill(self, pid: int) -> None:
        """The whole tree: what is outside the group is swept up once the leader has gone."""
        if pid in self._leaders:
            kill(-pid)

    def reap(self) -> None:
        ended: dict[int, Exited] = {}
        reaped = False
        while exited := _next_exit():
            pid, reaped = exited.si_pid, True
            if leader := self._leaders.pop(pid, None):
                kill(-pid)  # while the zombie still keeps its id from being reused
            max_rss = 0
            with contextlib.suppress(ChildProcessError):  # a plugin waited for its own child
                max_rss = os.wait4(pid, 0)[2].ru_maxrss << 10
            self._strays.forget(pid)
            if leader:
                signalled = exited.si_code != os.CLD_EXITED
                ended[pid] = Exited(exited.si_status + SIGNALLED * signalled, signalled, max_rss)
        if reaped:
            self._strays.sweep(self._leaders, list(ended))
        for pid, outcome in ended.items():
            for pipe in self._pipes.pop(pid):
                pipe.close()
            self._on_exit.pop(pid)(outcome)

    async def close(self, patience: float = 5.0) -> None:
        """Kill what still runs, and wait for it. A process stuck in the kernel is given up on."""
        for pid in self._leaders:
            kill(-pid)
        self._strays.sweep(self._leaders, [])
        deadline = time.monotonic() + patience
        while (self._leaders or self._strays.dying) and time.monotonic() < deadline:
            await asyncio.sleep(0.005)
            self.reap()


def _next_exit() -> os.waitid_result | None:
    try:
        return os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return None
