"""Passing a stop signal down one process tree, as the processes that have it end."""

import asyncio
from collections.abc import Callable, Collection
from contextlib import suppress

from qagent.core.carried import Carried
from qagent.host import procfs
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes.strays import Strays, kill

HELPERS_DELAY = 0.5  # for the end of a pipeline to write what it has, and exit by itself

_Identity = tuple[int, int]  # a pid and its birth, since pids are reused


class TreeStop:
    """The signal goes to the first process, and then to the topmost of those that outlive it.

    So a worker under wrapper scripts gets it, and the children that do its job do not. Helpers get
    it last, since a job may need them: readers of a pipe, as in `worker | logger`, and processes
    that had detached themselves before the stop.

    When a process has exited of its own accord and all that still live ignore the signal, the
    worker has most likely finished, and they never will. If they have left its session they are
    removed, as after any exit. Otherwise one may yet be a job, and `on_leftovers` is called, once.
    """

    number: Carried[int]
    killed: Carried[bool]
    _members: Carried[set[_Identity]]
    _signalled: Carried[dict[int, procfs.Stat]]
    _helpers: Carried[set[int]]
    _leader_lives: Carried[bool]
    _leader_exited: Carried[bool]
    _any_exited: Carried[bool]
    _changed: Carried[bool]

    def __init__(
        self,
        leader: int,
        number: int,
        cgroup: WorkerGroup | None,
        strays: Strays,
        on_leftovers: Callable[[], None],
    ) -> None:
        self.number = number
        self.killed = False
        self._leader = leader
        self._cgroup = cgroup
        self._strays = strays
        self._on_leftovers: Callable[[], None] | None = on_leftovers
        self._members = set()  # all that were seen in the tree
        self._signalled = {}  # as each was just before its first signal
        self._helpers = set(self._orphans())
        self._helpers_timer: asyncio.TimerHandle | None = None
        self._leader_lives = True
        self._leader_exited = False  # of its own accord, as opposed to dying of the signal
        self._any_exited = False
        self._changed = False

    def begin_without_leader(self, *, whole_tree: bool) -> None:
        """In place of the first `send`, if the leader has exited: what it left is the job."""
        self._leader_lives, self._leader_exited = False, True
        self._helpers.clear()
        self._signal(self._tree() if whole_tree else self._orphans())

    def send(self, *, whole_tree: bool) -> None:
        """To those whose turn it is, even if they have had it."""
        if whole_tree:
            self._signal(self._tree())
        else:
            self._signal([self._leader] if self._leader_lives else self._still_signalled())

    def note_exit(self, pid: int, *, of_the_signal: bool) -> bool:
        """Any child has ended. Return whether its exit code is now that of the tree."""
        if self._signalled.pop(pid, None) is None and pid != self._leader:
            return False
        self._changed = True
        self._any_exited |= not of_the_signal
        if pid == self._leader:
            self._leader_lives, self._leader_exited = False, not of_the_signal
            return True
        return not (of_the_signal or self._leader_exited)

    def pass_on(self) -> bool:
        """Call it after each sweep once the leader has ended. Return whether any process lives."""
        if not (orphans := self._orphans()):
            return False
        if self._changed:
            self._changed = False
            waiting = self._waiting(orphans)
            self._helpers.update(filter(procfs.reads_a_pipe, waiting))
            self._signal([pid for pid in waiting if pid not in self._helpers])
        self._look_at_the_rest(orphans)
        return True

    def kill(self) -> None:
        """Every process that can be found, in the leader's process group or not."""
        self.killed = True
        for pid in self._tree():
            kill(pid)

    def close(self) -> None:
        if self._helpers_timer:
            self._helpers_timer.cancel()

    def _look_at_the_rest(self, orphans: list[int]) -> None:
        signalled = self._still_signalled().values()
        if self._helpers_timer or not all(each.ignores(self.number) for each in signalled):
            return
        if self._waiting(orphans):
            loop = asyncio.get_running_loop()
            self._helpers_timer = loop.call_later(HELPERS_DELAY, self._signal_helpers)
        elif self._any_exited and all(each.session != self._leader for each in signalled):
            self.kill()
        elif self._any_exited and (tell := self._on_leftovers):
            self._on_leftovers = None
            tell()

    def _signal_helpers(self) -> None:
        self._helpers_timer = None
        orphans = self._orphans()
        self._signal(self._waiting(orphans))
        self._look_at_the_rest(orphans)

    def _signal(self, pids: Collection[int]) -> None:
        # Once its parent has died, nothing may be left to say whose a process is.
        stats = procfs.with_descendants(pids)
        self._members.update((pid, stat.born) for pid, stat in stats.items())
        known = self._still_signalled()
        self._signalled = {pid: stats[pid] for pid in pids if pid in stats} | known
        for pid in pids:
            kill(pid, self.number)

    def _still_signalled(self) -> dict[int, procfs.Stat]:
        """Those that have had the signal, and have not been reaped."""
        return {pid: then for pid, then in self._signalled.items() if _born(pid) == then.born}

    def _waiting(self, orphans: list[int]) -> list[int]:
        signalled = self._still_signalled()
        return [pid for pid in orphans if pid not in signalled]

    def _tree(self) -> Collection[int]:
        leader = [self._leader] if self._leader_lives else []
        return procfs.with_descendants([*self._orphans(), *leader])

    def _orphans(self) -> list[int]:
        """The tree's processes that have lost their parent, and so are the agent's children."""
        contained: list[int] = []
        if self._cgroup:
            with suppress(OSError):
                contained = self._cgroup.pids()
        return self._strays.of(
            self._leader, lambda pid: pid in contained or (pid, _born(pid)) in self._members
        )


def _born(pid: int) -> int | None:
    return stat.born if (stat := procfs.stat(pid)) else None
