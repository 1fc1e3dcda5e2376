"""Processes that a worker leaves behind, even ones that have left its session.

Without a cgroup they are known by `MARK`. One that has also cleared its environment is killed only
once every worker that could have started it has ended.
"""

import contextlib
import os
import signal
from collections.abc import Callable, Mapping
from typing import NamedTuple

from qagent.core.carried import Carried
from qagent.host import procfs

# "SERIAL:INSTANCE" in each tree's environment, which its descendants inherit.
MARK = "QAGENT_TREE"


class Birth(NamedTuple):
    mark: str
    ticks: int


class Strays:
    """The agent is a subreaper, so a process whose parent has died becomes its child."""

    dying: Carried[set[int]]
    _foreign: Carried[set[int]]
    _owners: Carried[dict[int, set[int]]]
    _dead_sessions: Carried[set[int]]

    def __init__(self) -> None:
        self.dying = set()
        self._session = os.getsid(0)
        self._foreign = set(procfs.own_children())  # from a shell that ran us with exec
        self._owners = {}  # the live leaders that a stray may belong to
        self._dead_sessions = set()
        self._spared_sessions: set[int] = set()

    def spare(self, pid: int) -> None:
        """A child that belongs to no worker."""
        self._foreign.add(pid)

    def spare_session(self, leader: int) -> None:
        """What is in it belongs to no worker yet."""
        self._spared_sessions.add(leader)

    def forget_session(self, leader: int) -> None:
        self._spared_sessions.discard(leader)

    def forget(self, pid: int) -> None:
        self.dying.discard(pid)
        self._foreign.discard(pid)
        self._owners.pop(pid, None)

    def of(self, leader: int, proven: Callable[[int], bool]) -> list[int]:
        """A live tree's strays, as of the last sweep. `proven` settles those that are in doubt."""
        for pid, owners in self._owners.items():
            if len(owners) > 1 and leader in owners and proven(pid):
                owners &= {leader}
        return [pid for pid, owners in self._owners.items() if owners == {leader}]

    def sweep(self, leaders: Mapping[int, Birth], ended: list[int]) -> None:
        """Kill each stray whose worker has ended. Its children turn up in the next sweep."""
        self._dead_sessions.update(ended)
        for pid in procfs.own_children():
            if pid in leaders or pid in self._foreign or pid in self.dying:
                continue
            if (stat := procfs.stat(pid)) is None:
                continue
            if stat.session in self._spared_sessions and stat.session not in leaders:
                continue
            # One that is in doubt may have been seen in the middle of an exec, which hides a mark.
            if len(self._owners.get(pid, ())) != 1:
                if (owners := self._possible_owners(pid, stat, leaders)) is None:
                    self._foreign.add(pid)
                    continue
                self._owners[pid] = owners
            self._owners[pid] &= leaders.keys()
            if not self._owners[pid]:
                self.dying.add(pid)
                self._dead_sessions.add(stat.session)
                kill(pid)
                kill(-stat.session)
        if not self.dying:
            self._dead_sessions.clear()

    def _possible_owners(
        self, pid: int, stat: procfs.Stat, leaders: Mapping[int, Birth]
    ) -> set[int] | None:
        if stat.session == self._session:  # a plugin's
            return None
        if stat.session in leaders:
            return {stat.session}
        if stat.session in self._dead_sessions:
            return set()
        if mark := procfs.variable(pid, MARK):
            return {leader for leader, birth in leaders.items() if birth.mark == mark}
        if os.getpid() == 1 and stat.session == 0:  # entered the container from outside
            return None
        # Nothing says whose it is. Killing it late is better than killing a live worker's helper.
        return {leader for leader, birth in leaders.items() if birth.ticks <= stat.born}


def kill(pid: int, number: int = signal.SIGKILL) -> None:
    """A negative pid is a process group."""
    if abs(pid) > 1:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.kill(pid, number)


def marked(instance: str) -> set[int]:
    """The processes that any agent of `instance` started, but for this one and its ancestors."""
    ours = set()
    pid = os.getpid()
    while pid > 1 and (stat := procfs.stat(pid)):
        ours.add(pid)
        pid = stat.parent
    marks = {pid: procfs.variable(pid, MARK) or "" for pid in procfs.pids() if pid not in ours}
    return {pid for pid, mark in marks.items() if mark.partition(":")[2] == instance}


def remove_leftovers(instance: str) -> int:
    """Kill the trees of an agent that died. Call it only while holding the instance's lock."""
    killed: set[int] = set()
    for _ in range(10):  # they may fork while we look
        if not (found := marked(instance) - killed):
            break
        for pid in found:
            kill(pid)
        killed |= found
    return len(killed)
