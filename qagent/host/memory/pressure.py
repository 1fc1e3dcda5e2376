"""Stalls on memory (PSI) that come from a shortage of the host, or of a limit on the agent's unit.

The kernel's figure for the host or a cgroup covers every task below it, and does not tell a lack of
memory from a task that is throttled, or made to reclaim, at a limit of its own.
"""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from qagent.core.memory.headroom import USABLE, Pressure
from qagent.host import kernel
from qagent.host.memory.limits import Group

INTERVAL = 1.0  # the kernel's averages change every two seconds
NOTABLE = 1.0  # percent of the time
CALM = Pressure(0, 0)


class Stalls(NamedTuple):
    average: Pressure
    seconds: float  # since boot, in which some task stalled


class PressureGauge:
    def __init__(self, groups: Sequence[Group]) -> None:
        """`groups` are the agent's cgroup and those above it, nearest first."""
        self._groups = groups
        self._ours = {group.directory for group in groups}
        self._read_at = -INTERVAL
        self._counters: dict[str, float] = {}
        self._previous: dict[str, float] = {}
        self._pressure: Pressure | None = None

    def read(self, now: float) -> Pressure | None:
        """None unless it is high."""
        if (elapsed := now - self._read_at) >= INTERVAL:
            self._read_at, self._previous, self._counters = now, self._counters, {}
            found = [self._of_host(elapsed), *(self._of(each, elapsed) for each in self._limited())]
            self._pressure = max((each for each in found if each.high), default=None)
        return self._pressure

    def _limited(self) -> list[Group]:
        # A container's limit may be set above the top of what it sees.
        return [
            group
            for group in self._groups
            if _limit(group.directory) or (group is self._groups[-1] and _nested(group))
        ]

    def _of(self, group: Group, elapsed: float) -> Pressure:
        present = self._present(f"{group.directory}/memory.pressure", elapsed)
        return self._without_other_limits(group.directory, present) if present.high else CALM

    def _of_host(self, elapsed: float) -> Pressure:
        top = self._groups[-1] if self._groups else None
        if top and _nested(top):  # the host's other services, and their limits, are out of sight
            return CALM
        present = self._present(f"{kernel.PROC}/pressure/memory", elapsed)
        if not present.high or not self._reclaiming():
            return CALM
        if top and top.version == 2:
            return self._without_other_limits(top.directory, present)
        return present

    def _present(self, path: str, elapsed: float) -> Pressure:
        """An average stays high for up to 25 s after the stalls end, and their cgroup has gone."""
        if not (stalls := _stalls(path)):
            return CALM
        stalling = self._rise(path, stalls.seconds) >= elapsed * NOTABLE / 100
        return stalls.average if stalling else CALM

    def _reclaiming(self) -> bool:
        """Whether the host, or a version 1 limit on the agent, has just run out of free pages."""
        try:
            count = kernel.total(kernel.proc("vmstat"), "pgscan_kswapd ", "pgscan_direct ")
        except OSError:
            return True
        for group in self._groups:
            with suppress(OSError, ValueError):
                count += int(group.read("memory.failcnt"))
        return self._rise("reclaim", count) > 0

    def _rise(self, counter: str, value: float) -> float:
        self._counters[counter] = value
        return value - self._previous.get(counter, value)

    def _without_other_limits(self, directory: str, whole: Pressure) -> Pressure:
        """Shares of time cannot be subtracted, so the parts that remain are added up."""
        if directory not in self._ours and _at_limit(directory):
            return CALM
        parts = {
            child: stalls.average
            for child in _children(directory)
            if (stalls := _stalls(f"{child}/memory.pressure")) and stalls.average.some >= NOTABLE
        }
        left = [self._without_other_limits(child, part) for child, part in parts.items()]
        if left == list(parts.values()):
            return whole
        some, full = sum(each.some for each in left), sum(each.full for each in left)
        return Pressure(min(some, whole.some), min(full, whole.full))


def _stalls(path: str) -> Stalls | None:
    """None on a kernel without PSI."""
    try:
        (some, total), (full, _) = re.findall(r"avg10=([\d.]+).*total=(\d+)", kernel.read(path))
        return Stalls(Pressure(float(some), float(full)), int(total) / 1e6)
    except (OSError, ValueError):
        return None


def _nested(top: Group) -> bool:
    """The host's own root cgroup has no such file."""
    return os.path.exists(f"{top.directory}/memory.current")


def _children(directory: str) -> list[str]:
    try:
        with os.scandir(directory) as entries:
            return [entry.path for entry in entries if entry.is_dir()]
    except OSError:
        return []


def _size(directory: str, file: str) -> int | None:
    try:
        return int(kernel.read(f"{directory}/memory.{file}"))
    except (OSError, ValueError):  # "max"
        return None


def _limit(directory: str) -> int | None:
    limits = (_size(directory, "max"), _size(directory, "high"))
    return min((each for each in limits if each is not None), default=None)


def _at_limit(directory: str) -> bool:
    limit = _limit(directory)
    return limit is not None and (_size(directory, "current") or 0) >= USABLE * limit
