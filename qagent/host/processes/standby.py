"""Shells that are started ahead of their workers, for as long as starts follow each other closely.

Joining a cgroup waits 10 ms or more for the kernel, and a change of user takes two more programs.
A shell on standby has that behind it.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from qagent.config.model import Account
from qagent.host.memory.cgroups import Delegation, WorkerGroup
from qagent.host.processes.pipes import Pipe
from qagent.host.processes.shell import ShellInput
from qagent.host.processes.strays import Strays, kill

MOST = 16
DESCRIPTORS = 4 * MOST
REFILL_AFTER = 0.007  # at once, it would take the processor from the worker that is booting
READY_AFTER = 0.05  # one that is needed sooner shows that there are too few
LIFETIME = 0.5


class ChildSetup(NamedTuple):
    """All that is settled before a child has its command."""

    account: Account | None
    nice: int | None
    oom_victim: bool
    events: bool
    delegation: Delegation | None


class Shell(NamedTuple):
    pid: int
    pipes: list[Pipe]
    input: ShellInput
    cgroup: WorkerGroup | None

    def close(self) -> None:
        self.input.close()
        for pipe in self.pipes:
            pipe.close()


class _Waiting(NamedTuple):
    shell: Shell
    setup: ChildSetup
    expiry: asyncio.TimerHandle


class Standby:
    def __init__(
        self, start: Callable[[ChildSetup, WorkerGroup | None], Shell], strays: Strays
    ) -> None:
        self.unreaped: set[int] = set()  # those that wait, and those that were dismissed
        self._start = start
        self._strays = strays
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[int, _Waiting] = {}  # by pid, the oldest first
        self._last_use: dict[ChildSetup, float] = {}
        self._closed = False

    def take(self, setup: ChildSetup, cgroup: WorkerGroup | None) -> Shell:
        """One that waits, or else a new one. The caller reaps it. Raises OSError."""
        now = self._loop.time()
        if found := self._find(setup, cgroup):
            shell = self._remove(found.shell.pid)
            self.unreaped.remove(shell.pid)
            self._strays.forget(shell.pid)
            more = 2 if now < found.expiry.when() - LIFETIME + READY_AFTER else 1
        else:
            shell = self._start(setup, cgroup)
            more = int(now < self._last_use.get(setup, -LIFETIME) + LIFETIME)
        self._last_use[setup] = now
        for _ in range(more):
            self._loop.call_later(REFILL_AFTER, self._add, setup)
        return shell

    def vacate(self, setup: ChildSetup, cgroup: WorkerGroup | None) -> None:
        """The worker of this cgroup starts in another way."""
        if cgroup and (found := self._find(setup, cgroup)):
            self._dismiss(found.shell.pid)

    def note_exit(self, pid: int) -> None:
        """Any child has been reaped."""
        self.unreaped.discard(pid)
        if pid in self._waiting:
            self._discard(pid)

    def close(self) -> None:
        self._closed = True
        for pid in list(self._waiting):
            self._dismiss(pid)

    def _find(self, setup: ChildSetup, cgroup: WorkerGroup | None) -> _Waiting | None:
        waiting = self._waiting.values()
        return next((w for w in waiting if w.shell.cgroup is cgroup and w.setup == setup), None)

    def _add(self, setup: ChildSetup) -> None:
        if self._closed or len(self._waiting) >= MOST:
            return
        with suppress(OSError):  # the worker's own start will meet it, and report it
            purpose = setup.account, setup.nice
            cgroup = setup.delegation.reserve(purpose) if setup.delegation else None
            try:
                shell = self._start(setup, cgroup)
            except OSError:
                _cancel(cgroup)
                raise
            self._strays.spare(shell.pid)
            self.unreaped.add(shell.pid)
            expiry = self._loop.call_later(LIFETIME, self._dismiss, shell.pid)
            self._waiting[shell.pid] = _Waiting(shell, setup, expiry)

    def _dismiss(self, pid: int) -> None:
        kill(pid)
        self._discard(pid)

    def _discard(self, pid: int) -> None:
        shell = self._remove(pid)
        shell.close()
        _cancel(shell.cgroup)

    def _remove(self, pid: int) -> Shell:
        shell, _, expiry = self._waiting.pop(pid)
        expiry.cancel()
        return shell


def _cancel(cgroup: WorkerGroup | None) -> None:
    if cgroup and cgroup.delegation:
        cgroup.delegation.cancel(cgroup)
