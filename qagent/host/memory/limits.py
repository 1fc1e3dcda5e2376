"""The cgroups that the agent lives in, version 1 or 2, and their memory limits. Read-only."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from qagent.core.memory.headroom import Supply
from qagent.host import kernel
from qagent.host.memory.meminfo import Unreadable

NO_LIMIT = 1 << 60  # version 1 says "none" with a number near 2**63
AGENT_LEAF, WORKERS = "agent", "workers"


class Group(NamedTuple):
    name: str
    directory: str
    version: int

    def read(self, file: str) -> str:
        return kernel.read(f"{self.directory}/{file}")


def ancestry(version: int, controller: str = "memory") -> list[Group]:
    """The agent's cgroup and those above it, nearest first, as far as they are mounted.

    It is without the leaf that the agent has made for itself, where an upgrade finds it.
    """
    groups = _membership(version, controller)
    in_leaf = groups[1:] and groups[0].name.endswith(f"/{AGENT_LEAF}")
    return groups[1:] if in_leaf and os.path.isdir(f"{groups[1].directory}/{WORKERS}") else groups


def _membership(version: int, controller: str) -> list[Group]:
    try:
        membership, mounts = kernel.proc("self/cgroup"), kernel.proc("self/mountinfo")
    except OSError:
        return []
    for line in membership.splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if (controller if version == 1 else "") not in controllers.split(","):
            continue
        own = _parts(name)
        for root, mount in _mounts(mounts, version, controller):
            if own[: len(root)] == root and ".." not in own:
                return [
                    Group(_path(own[:depth]), _path(mount + own[len(root) : depth]), version)
                    for depth in reversed(range(len(root), len(own) + 1))
                ]
    return []


def _mounts(mountinfo: str, version: int, controller: str) -> Iterator[tuple[list[str], list[str]]]:
    for line in reversed(mountinfo.splitlines()):  # a later mount hides an earlier one
        place, _, filesystem = line.partition(" - ")
        kind, options = filesystem.partition(" ")[0], filesystem.rpartition(" ")[2].split(",")
        if kind == "cgroup2" if version == 2 else kind == "cgroup" and controller in options:
            root, mount = place.split(" ")[3:5]
            yield _parts(_unescape(root)), _parts(_unescape(mount))


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _parts(path: str) -> list[str]:
    return [part for part in path.split("/") if part]


def _path(parts: list[str]) -> str:
    return "/" + "/".join(parts)


def droppable(stat: str) -> int:
    """Page cache and reclaimable slab in a version 2 memory.stat. `file` would include tmpfs."""
    return kernel.total(stat, "active_file ", "inactive_file ", "slab_reclaimable ")


class Limits:
    def __init__(self) -> None:
        self.groups = ancestry(1) or ancestry(2)

    def supplies(self) -> list[Supply]:
        """One for each limit now in force. `systemctl set-property` can add one at any time."""
        supplies = []
        for group in self.groups:
            try:
                if (limit := self._limit(group)) < NO_LIMIT:
                    supplies.append(Supply(limit, limit - _held(group), group.name))
            except (OSError, ValueError) as error:
                raise Unreadable(f"cgroup {group.name}: {error}") from error
        return supplies

    def oom_kills(self) -> int | None:
        """The kernel's count for the agent's cgroup, or failing that for the host."""
        for group in self.groups[:1]:
            with suppress(OSError):
                file = "memory.events" if group.version == 2 else "memory.oom_control"
                return kernel.number(group.read(file), "oom_kill ")
        with suppress(OSError):
            return kernel.number(kernel.proc("vmstat"), "oom_kill ")
        return None

    def _limit(self, group: Group) -> int:
        limits = [NO_LIMIT]
        files = ("memory.max", "memory.high") if group.version == 2 else ("memory.limit_in_bytes",)
        with suppress(FileNotFoundError, PermissionError):  # the root, or no memory controller
            for file in files:
                if (text := group.read(file).strip()) != "max":
                    limits.append(int(text))
            if group.version == 1 and group is self.groups[-1]:  # what a container cannot see
                above = kernel.number(group.read("memory.stat"), "hierarchical_memory_limit ")
                limits.append(above or NO_LIMIT)
        return min(limits)


def _held(group: Group) -> int:
    stat = group.read("memory.stat")
    if group.version == 2:
        return max(int(group.read("memory.current")) - droppable(stat), 0)
    cache = kernel.total(stat, "total_active_file ", "total_inactive_file ")
    return max(int(group.read("memory.usage_in_bytes")) - cache, 0)
