"""Holding process trees still, and letting them go on."""

import asyncio
import signal
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from qagent.host import procfs
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes.releaser import Releaser
from qagent.host.processes.strays import kill

QUICK_LOOKS, MOMENT = 4, 0.0002
LOOK_AGAIN = 0.002
PATIENCE = 0.1  # with a parent that does not stop: it is in the kernel, or not ours to signal
FIRST_LOCK_CHECK, LAST_LOCK_CHECK = 0.005, 1.0  # the time between two checks doubles

LockOwner = Callable[[], int | None]  # the pid that has a lock for which other trees would wait
Roots = Callable[[], Iterable[int]]  # a tree's leader and its orphans


class HeldTrees:
    """By the freezer of the tree's cgroup, which no process can notice, or else by SIGSTOP."""

    def __init__(self, releaser: Releaser) -> None:
        self._releaser = releaser
        self._frozen: dict[int, WorkerGroup] = {}
        self._stopped: dict[int, _StoppedTree] = {}
        self._lock_checks: dict[int, asyncio.TimerHandle] = {}

    def hold(
        self,
        leader: int,
        cgroup: WorkerGroup | None,
        roots: Roots,
        lock_owner: LockOwner | None = None,
        already_stopped: Mapping[int, int] = {},
    ) -> None:
        """A tree that is caught with the lock goes on for a moment, until it has let go of it."""
        if leader in self._frozen or leader in self._stopped:
            return
        if lock_owner:
            again = partial(self.hold, leader, cgroup, roots, lock_owner)
            self._later(
                leader, FIRST_LOCK_CHECK, partial(self._check_lock, leader, lock_owner, again)
            )
        self._releaser.start()
        if cgroup and not already_stopped:
            self._frozen[leader] = cgroup
            self._record()
            if cgroup.freeze():
                return
            del self._frozen[leader]
        self._stopped[leader] = tree = _StoppedTree(roots, self._record)
        tree.births |= already_stopped
        self._record()
        tree.stop()

    def stopped_in(self, leader: int) -> dict[int, int] | None:
        """The births of a held tree's stopped processes, by pid. None if it is not held."""
        if tree := self._stopped.get(leader):
            return tree.births
        return {} if leader in self._frozen or leader in self._lock_checks else None

    def release(self, leader: int) -> None:
        if check := self._lock_checks.pop(leader, None):
            check.cancel()
        if cgroup := self._frozen.pop(leader, None):
            cgroup.thaw()
        elif tree := self._stopped.pop(leader, None):
            tree.end_with(signal.SIGCONT)
        else:
            return
        self._record()

    def kill(self, leader: int) -> None:
        """What is held of the tree, which a sweep might not know for the tree's own."""
        if cgroup := self._frozen.get(leader):
            cgroup.kill()
        elif tree := self._stopped.get(leader):
            tree.end_with(signal.SIGKILL)
        self.release(leader)

    def _check_lock(
        self,
        leader: int,
        lock_owner: LockOwner,
        hold_again: Callable[[], None],
        waited: float = FIRST_LOCK_CHECK,
    ) -> None:
        if (owner := lock_owner()) and owner in procfs.with_descendants([leader]):
            self.release(leader)
            self._later(leader, LOOK_AGAIN, hold_again)
        else:  # it may not have come to rest yet
            wait = min(2 * waited, LAST_LOCK_CHECK)
            self._later(
                leader, wait, partial(self._check_lock, leader, lock_owner, hold_again, wait)
            )

    def _later(self, leader: int, delay: float, step: Callable[[], None]) -> None:
        if earlier := self._lock_checks.get(leader):
            earlier.cancel()
        self._lock_checks[leader] = asyncio.get_running_loop().call_later(delay, step)

    def _record(self) -> None:
        self._releaser.record(
            [cgroup.freezer for cgroup in self._frozen.values()],
            [pid for tree in self._stopped.values() for pid in reversed(tree.births)],
        )


class _StoppedTree:
    """A child stops after its parent has, and goes on before it.

    A shell with job control would otherwise see its child stop, and go on to the next command.
    """

    def __init__(self, roots: Roots, before_stopping: Callable[[], None]) -> None:
        self.births: dict[int, int] = {}  # of those that were sent SIGSTOP, parents first
        self._roots = roots
        self._before_stopping = before_stopping
        self._loop = asyncio.get_running_loop()
        self._deadline = self._loop.time() + PATIENCE
        self._timer: asyncio.TimerHandle | None = None

    def stop(self) -> None:
        roots = list(self._roots())
        patient = self._loop.time() < self._deadline
        # What grows is mostly a wrapper's child, and the loop's next turn may be too late for it.
        for _ in range(QUICK_LOOKS):
            running = self._signal_the_next(roots, patient)
            if running <= self.births.keys():
                break
            time.sleep(MOMENT)
        # Until it has stopped, a process may start another.
        if patient and running:
            self._timer = self._loop.call_later(LOOK_AGAIN, self.stop)

    def _signal_the_next(self, roots: list[int], patient: bool) -> set[int]:
        """Return those that still ran. One that somebody else has stopped is left to them."""
        tree = procfs.with_descendants(roots)
        running = {pid for pid, stat in tree.items() if stat.state not in "TZ"}
        due = {
            pid: stat.born
            for pid, stat in tree.items()
            if pid not in self.births and stat.state != "T"
            if not (patient and stat.parent in running)
        }
        if due:
            self.births |= due
            self._before_stopping()
        for pid in due:
            kill(pid, signal.SIGSTOP)
        return running

    def end_with(self, number: int) -> None:
        if self._timer:
            self._timer.cancel()
        for pid, born in reversed(self.births.items()):
            if (stat := procfs.stat(pid)) and stat.born == born:
                kill(pid, number)
        self.births.clear()
