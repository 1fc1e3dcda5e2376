"""A cgroup for each worker, inside the one that systemd has delegated to the agent."""

from __future__ import annotations

import errno
import itertools
import os
import signal
from collections import deque
from collections.abc import Collection, Hashable
from contextlib import suppress

from qagent.core.carried import Carried
from qagent.core.memory.footprint import Size
from qagent.host import kernel
from qagent.host.memory.limits import AGENT_LEAF, WORKERS, ancestry, droppable

# The kernel keeps a removed cgroup for as long as any page cache is charged to it. Once there are
# this many of those, cgroups are used again.
MOST_DYING = 100
# One that holds more is removed all the same, since the next worker's limit would include that.
MOST_LEFT, MOST_LEFT_IN_TMPFS = 8 << 20, 1 << 20
# All workers together have 100. As one among many busy ones, the agent would hold them too late.
AGENT_CPU_WEIGHT = 1000


class NotDelegated(Exception):
    """The agent may not make cgroups. The text says why."""


class WorkerGroup:
    directory: Carried[str]
    accounted: Carried[bool]
    shared_code: Carried[int]
    _earlier_peak: Carried[int]
    _earlier_kills: Carried[int]

    def __init__(
        self, directory: str, accounted: bool, delegation: Delegation | None = None
    ) -> None:
        self.delegation = delegation
        self.directory = directory
        self.accounted = accounted  # whether it has the memory controller
        self.members = f"{directory}/cgroup.procs"  # a process joins by writing 0 to it
        self.freezer = f"{directory}/cgroup.freeze"
        # How much of a shared cache of code its worker has touched. The kernel charges each page of
        # that to the cgroup that wrote it, but it is counted with the cache.
        self.shared_code = 0
        self._earlier_peak = self._earlier_kills = 0  # of the workers that have used it before

    def limit(self, size: int | None) -> None:
        self._write("memory.oom.group", 1)  # half a process tree is of no use
        if size is not None:
            self._write("memory.max", size)
            with suppress(FileNotFoundError):  # or it would go on growing, in swap
                self._write("memory.swap.max", 0)

    def join(self) -> None:
        kernel.write(self.members, 0)

    def pids(self) -> list[int]:
        return [int(pid) for pid in self._read("cgroup.procs").split()]

    def size(self) -> Size:
        # The cache is read on both sides of the total, so that a change in it is not taken for use.
        before = droppable(self._read("memory.stat"))
        current = int(self._read("memory.current"))
        stat = self._read("memory.stat")
        files = max(before, droppable(stat)) + min(kernel.total(stat, "shmem "), self.shared_code)
        return Size(max(current - files, 0), files)

    def high_water(self) -> int | None:
        """The exact peak, page cache included.

        None before Linux 5.19, and if an earlier worker in the same cgroup reached more.
        """
        peak = self._peak()
        return peak if peak > self._earlier_peak else None

    def oom_killed(self) -> bool:
        try:
            return self._kills() > self._earlier_kills
        except OSError:
            return False

    def freeze(self) -> bool:
        """False if it is refused, or before Linux 5.2. SIGKILL still ends a frozen process."""
        try:
            kernel.write(self.freezer, 1)
        except OSError:
            return False
        return True

    def thaw(self) -> None:
        with suppress(OSError):
            kernel.write(self.freezer, 0)

    def kill(self) -> None:
        try:
            self._write("cgroup.kill", 1)
        except OSError:  # before Linux 5.14
            with suppress(OSError):
                for pid in filter(None, self.pids()):  # 0 is one in another namespace
                    with suppress(OSError):
                        os.kill(pid, signal.SIGKILL)

    def remove(self) -> bool:
        """False while processes are still dying in it."""
        try:
            for directory, _, _ in os.walk(self.directory, topdown=False):
                os.rmdir(directory)
        except OSError as error:
            if error.errno == errno.EBUSY:
                self.kill()
                return False
        return True

    def populated(self) -> bool:
        try:
            return bool(kernel.number(self._read("cgroup.events"), "populated "))
        except OSError:
            return False

    def renewed(self) -> WorkerGroup | None:
        """The same empty cgroup as the next worker's, unless too much is left in it."""
        group = WorkerGroup(self.directory, self.accounted, self.delegation)
        try:
            if (
                int(self._read("memory.current")) > MOST_LEFT
                or kernel.total(self._read("memory.stat"), "shmem ") > MOST_LEFT_IN_TMPFS
                or kernel.number(self._read("cgroup.stat"), "nr_descendants ")
            ):
                return None
            self._write("memory.max", "max")
            with suppress(FileNotFoundError):
                self._write("memory.swap.max", "max")
            group._earlier_peak, group._earlier_kills = self._peak(), self._kills()
        except OSError:
            return None
        group.thaw()
        return group

    def _peak(self) -> int:
        try:
            return int(self._read("memory.peak"))
        except OSError:
            return 0

    def _kills(self) -> int:
        return kernel.total(self._read("memory.events"), "oom_kill ")

    def _read(self, file: str) -> str:
        return kernel.read(f"{self.directory}/{file}")

    def _write(self, file: str, value: object) -> None:
        kernel.write(f"{self.directory}/{file}", value)


class Delegation:
    def __init__(self, in_use: Collection[str] | None = None) -> None:
        """Move the agent into a leaf: a cgroup cannot both hold processes and share out memory.

        The workers' cgroups share one parent, within which `nice` still ranks them.
        After an upgrade the agent is in its leaf already, and has workers in the cgroups `in_use`.
        """
        groups = ancestry(2)
        if not groups:
            raise NotDelegated("cgroup v2 is not mounted")
        self.name, self._directory, _ = own = groups[0]
        try:
            if not _delegated(own.directory):
                raise NotDelegated("the agent's cgroup is not delegated to it (Delegate=yes)")
            if in_use is None and own.read("cgroup.procs").split() != [str(os.getpid())]:
                raise NotDelegated(f"the agent shares cgroup {own.name} with other processes")
            for part in (AGENT_LEAF, WORKERS):
                os.makedirs(f"{own.directory}/{part}", exist_ok=True)
            kernel.write(f"{own.directory}/{AGENT_LEAF}/cgroup.procs", os.getpid())
        except OSError as error:
            raise NotDelegated(f"cgroup {own.name} cannot be used: {error.strerror}") from error
        with suppress(OSError):
            kernel.write(f"{own.directory}/cgroup.subtree_control", "+cpu")
            kernel.write(f"{own.directory}/{AGENT_LEAF}/cpu.weight", AGENT_CPU_WEIGHT)
        try:
            for parent in (own.directory, f"{own.directory}/{WORKERS}"):
                kernel.write(f"{parent}/cgroup.subtree_control", "+memory")
            self.accounted = True
        except OSError:
            self.accounted = False
        self._reusing = self.accounted
        self._reserved: dict[WorkerGroup, Hashable] = {}  # the oldest first
        self._spent: deque[WorkerGroup] = deque()
        self._kept: deque[WorkerGroup] = deque()
        last = 0
        for entry in os.scandir(f"{own.directory}/{WORKERS}"):
            if (number := entry.name.removeprefix("worker-")).isdecimal():
                last = max(last, int(number))
                if entry.path not in (in_use or ()):
                    self.release(WorkerGroup(entry.path, self.accounted, self))
        self._numbers = itertools.count(last + 1)

    def create(self, limit: int | None, purpose: Hashable = None) -> WorkerGroup:
        """For a worker that starts now: the oldest that was reserved for `purpose`, if any."""
        group = next((each for each, its in self._reserved.items() if its == purpose), None)
        if group:
            del self._reserved[group]
        else:
            group = self._empty_group()
        try:
            if self.accounted:
                group.limit(limit)
        except OSError:
            self.release(group)
            raise
        return group

    def reserve(self, purpose: Hashable) -> WorkerGroup:
        """One that a later `create` will give, so that a process can join it beforehand."""
        group = self._empty_group()
        self._reserved[group] = purpose
        return group

    def cancel(self, group: WorkerGroup) -> None:
        if group in self._reserved:
            del self._reserved[group]
            self.release(group)

    def release(self, group: WorkerGroup) -> None:
        group.kill()
        self._spent.append(group)

    def sweep(self) -> bool:
        """Remove or keep those that were released, on any thread. True when none is left."""
        reuse = self._reusing and bool(self._spent) and self._dying() >= MOST_DYING
        with suppress(IndexError):
            for _ in range(len(self._spent)):
                group = self._spent.popleft()
                if group.populated():
                    self.release(group)
                elif reuse and (renewed := group.renewed()):
                    self._kept.append(renewed)
                elif not group.remove():
                    self._spent.append(group)
        return not self._spent

    def close(self) -> bool:
        """Like `sweep`, but it keeps none."""
        self._reusing = False
        for group in list(self._reserved):
            self.cancel(group)
        while self._kept:
            self._spent.append(self._kept.pop())
        return self.sweep()

    def _empty_group(self) -> WorkerGroup:
        if self._kept:
            return self._kept.pop()
        directory = f"{self._directory}/{WORKERS}/worker-{next(self._numbers)}"
        os.mkdir(directory)
        return WorkerGroup(directory, self.accounted, self)

    def _dying(self) -> int:
        try:
            stat = kernel.read(f"{self._directory}/cgroup.stat")
        except OSError:
            return 0
        return kernel.total(stat, "nr_dying_descendants ")


def _delegated(directory: str) -> bool:
    """Being able to write proves nothing: root can write to every cgroup."""
    for mark in ("user.delegate", "trusted.delegate"):
        with suppress(OSError):
            return os.getxattr(directory, mark) == b"1"
    # Before version 251, systemd leaves an unprivileged unit only the change of owner as a sign.
    user = os.geteuid()
    return user != 0 and os.stat(directory).st_uid == user != os.stat(f"{directory}/..").st_uid
