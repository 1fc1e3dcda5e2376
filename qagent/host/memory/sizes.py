"""Finding and measuring process trees through /proc, where no cgroup does it."""

import os
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from qagent.core.memory.footprint import Size
from qagent.host import kernel, procfs

OOM_SCORE = 500  # as if the worker were larger by half of the host's memory
NEGLIGIBLE = 0.02  # of a tree's largest process: the most that may be counted twice
WALKED = 32 << 20  # in a larger fork, what it has from its parent is not worth a walk of its pages


def volunteer(pid: int | str) -> None:
    """Make a process the kernel's OOM victim before the agent and the host's other services."""
    with suppress(OSError, ValueError):
        kernel.raise_to(f"/proc/{pid}/oom_score_adj", _worker_score())


@cache
def _worker_score() -> int:
    return min(max(int(kernel.read("/proc/self/oom_score_adj")), 0) + OOM_SCORE, 1000)


def measure(pids: Collection[int]) -> Size:
    """Anonymous and shared memory, with each page that the processes share counted once."""
    own: dict[int, int] = {}
    tables = files = 0
    for pid in pids:
        with suppress(OSError):  # it has just exited
            status = kernel.read(f"/proc/{pid}/status")
            own[pid] = kernel.total(status, "RssAnon:", "RssShmem:")
            files = max(files, kernel.total(status, "RssFile:"))
            tables += kernel.total(status, "VmPTE:")
    used = sum(own.values())
    # Shares cost a walk of every page, which would slow the samples just as a worker grows.
    if used > max(own.values(), default=0) * (1 + NEGLIGIBLE):
        used = 0
        for pid, resident in own.items():
            with suppress(OSError):
                used += resident if (share := _share(pid)) is None else share
    return Size(used + tables, files)


def measure_fork(pids: Collection[int]) -> Size:
    """What a tree adds to the parent that it was forked from, and to that parent's cache."""
    used = others = 0
    for pid in pids:
        with suppress(OSError):
            status = kernel.read(f"/proc/{pid}/status")
            own = kernel.total(status, "RssAnon:")
            if own < WALKED or len(pids) > 1:
                with suppress(OSError):
                    own = (
                        kernel.number(kernel.read(f"/proc/{pid}/smaps_rollup"), "Pss_Anon:") or own
                    )
            used += own + kernel.total(status, "VmPTE:")
            others = max(others, kernel.total(status, "RssFile:", "RssShmem:"))
    return Size(used, others)


def mapped_shared(pid: int) -> int:
    """The shared memory that a process has touched. Raises OSError."""
    return kernel.total(kernel.read(f"/proc/{pid}/status"), "RssShmem:")


def _share(pid: int) -> int | None:
    try:
        rollup = kernel.read(f"/proc/{pid}/smaps_rollup")
    except (PermissionError, FileNotFoundError):  # another user's, or before Linux 4.14
        return None
    if "Pss_Anon:" not in rollup:  # before Linux 5.3
        return kernel.number(rollup, "Pss:")
    return kernel.total(rollup, "Pss_Anon:", "Pss_Shmem:")


class _Process(NamedTuple):
    inode: int  # of its directory in /proc, which a reused pid does not keep
    stat: procfs.Stat


class Trees:
    """Which processes descend from which worker. Each process is read once, when it appears."""

    def __init__(self) -> None:
        self._processes: dict[int, _Process] = {}
        self._leaders: dict[tuple[int, int], int] = {}  # by pid and birth

    def members(self, leaders: Mapping[int, int]) -> dict[int, list[int]]:
        """By leader. A process stays in its tree when it calls setsid or loses its parent.

        `leaders` has each one's worker id, which gives away a child that has done both unseen.
        """
        self._scan()
        known, self._leaders = self._leaders, {}
        children = defaultdict(list)
        found = []
        for pid, (_, process) in self._processes.items():
            children[process.parent].append(pid)
            for leader in (pid, process.session, known.get((pid, process.born))):
                if leader is not None and leader in leaders:
                    found.append((pid, leader))
                    break
        by_id = {str(worker_id): leader for leader, worker_id in leaders.items()}
        for pid in (self._processes.keys() & procfs.own_children()) - dict(found).keys():
            if leader := by_id.get(procfs.variable(pid, "QAGENT_WORKER_ID") or ""):
                found.append((pid, leader))
        trees = defaultdict(list)
        while found:
            pid, leader = found.pop()
            if (key := (pid, self._processes[pid].stat.born)) not in self._leaders:
                self._leaders[key] = leader
                trees[leader].append(pid)
                found += ((child, leader) for child in children[pid])
                if key not in known and pid != leader:  # may have forked before the leader's turn
                    volunteer(pid)
        return trees

    def _scan(self) -> None:
        before, self._processes = self._processes, {}
        with suppress(OSError), os.scandir("/proc") as entries:
            for entry in entries:
                if not entry.name.isdecimal():
                    continue
                process = before.get(pid := int(entry.name))
                if process and process.inode == entry.inode():
                    self._processes[pid] = process
                elif stat := procfs.stat(pid):
                    self._processes[pid] = _Process(entry.inode(), stat)
