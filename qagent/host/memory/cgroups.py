"""A cgroup for each worker, inside the one that systemd has delegated to the agent."""

import errno
import os
import signal
from contextlib import suppress

from qagent.core.memory.footprint import Size
from qagent.host import kernel
from qagent.host.memory.limits import ancestry, droppable


class NotDelegated(Exception):
    """The agent may not make cgroups. The text says why."""


class WorkerGroup:
    def __init__(self, directory: str, accounted: bool) -> None:
        self.directory = directory
        self.accounted = accounted  # whether it has the memory controller
        self.members = f"{directory}/cgroup.procs"  # a process joins by writing 0 to it
        self.freezer = f"{directory}/cgroup.freeze"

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
        files = max(before, droppable(self._read("memory.stat")))
        return Size(max(current - files, 0), files)

    def high_water(self) -> int | None:
        """The exact peak, page cache included. None before Linux 5.19."""
        try:
            return int(self._read("memory.peak"))
        except OSError:
            return None

    def oom_killed(self) -> bool:
        try:
            return bool(kernel.number(self._read("memory.events"), "oom_kill "))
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

    def _read(self, file: str) -> str:
        return kernel.read(f"{self.directory}/{file}")

    def _write(self, file: str, value: object) -> None:
        kernel.write(f"{self.directory}/{file}", value)


class Delegation:
    def __init__(self) -> None:
        """Move the agent into a leaf: a cgroup cannot both hold processes and share out memory."""
        groups = ancestry(2)
        if not groups:
            raise NotDelegated("cgroup v2 is not mounted")
        self.name, self._directory, _ = own = groups[0]
        try:
            if not _delegated(own.directory):
                raise NotDelegated("the agent's cgroup is not delegated to it (Delegate=yes)")
            if own.read("cgroup.procs").split() != [str(os.getpid())]:
                raise NotDelegated(f"the agent shares cgroup {own.name} with other processes")
            os.makedirs(f"{own.directory}/agent", exist_ok=True)
            kernel.write(f"{own.directory}/agent/cgroup.procs", os.getpid())
        except OSError as error:
            raise NotDelegated(f"cgroup {own.name} cannot be used: {error.strerror}") from error
        try:
            kernel.write(f"{own.directory}/cgroup.subtree_control", "+memory")
            self.accounted = True
        except OSError:
            self.accounted = False

    def create(self, worker_id: int, limit: int | None) -> WorkerGroup:
        group = WorkerGroup(f"{self._directory}/worker-{worker_id}", self.accounted)
        os.mkdir(group.directory)
        try:
            if self.accounted:
                group.limit(limit)
        except OSError:
            group.remove()
            raise
        return group


def _delegated(directory: str) -> bool:
    """Being able to write proves nothing: root can write to every cgroup."""
    for mark in ("user.delegate", "trusted.delegate"):
        with suppress(OSError):
            return os.getxattr(directory, mark) == b"1"
    # Before version 251, systemd leaves an unprivileged unit only the change of owner as a sign.
    user = os.geteuid()
    return user != 0 and os.stat(directory).st_uid == user != os.stat(f"{directory}/..").st_uid
