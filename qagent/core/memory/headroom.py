"""Which limit binds, and whether a shortage has lasted."""

from collections.abc import Iterable
from typing import NamedTuple

USABLE = 0.9  # of a cgroup's limit
LARGEST_AUTO_BUFFER = 750 << 20
LASTING = 5.0
SLACK = 16 << 20
LEAST_RESERVE = 64 << 20
# Percent of the last ten seconds in which some, or all, tasks were stalled on memory.
HIGH_SOME = 40.0
HIGH_FULL = 10.0


class Supply(NamedTuple):
    """The host's memory, or a cgroup's limit."""

    total: int
    available: int
    cgroup: str | None = None
    swap: int = 0  # free

    def spare(self, buffer: int) -> int:
        return buffer if self.cgroup is None else round(self.total * (1 - USABLE))

    def free(self, buffer: int) -> int:
        return self.available - self.spare(buffer)

    def short(self, buffer: int) -> bool:
        """A pool that just fills the memory hovers around zero, and that is no shortage."""
        return self.free(buffer) < -min(SLACK, self.spare(buffer) / 10)

    def last_reserve(self, buffer: int) -> int:
        """Below this, a host drops the programs' own pages, and can stand still for minutes."""
        if self.cgroup:
            return self.spare(buffer) // 4
        return min(max(buffer // 4, LEAST_RESERVE), self.total // 10)

    def bearable(self, buffer: int) -> int:
        """What can still be taken before it has run out."""
        return self.available + self.swap - self.last_reserve(buffer)

    def capacity(self, buffer: int) -> int:
        return self.total - self.spare(buffer)


class Pressure(NamedTuple):
    some: float
    full: float

    @property
    def high(self) -> bool:
        return self.some >= HIGH_SOME or self.full >= HIGH_FULL


def buffer_size(free_buffer: int | None, supplies: Iterable[Supply]) -> int:
    """None is `auto`. A cgroup's limit is not RAM: it keeps a share of its own free."""
    if free_buffer is not None:
        return free_buffer
    return min([LARGEST_AUTO_BUFFER, *(each.total // 4 for each in supplies if not each.cgroup)])


def binding(supplies: Iterable[Supply], buffer: int) -> Supply:
    return min(supplies, key=lambda supply: supply.free(buffer))


def smallest(supplies: Iterable[Supply], buffer: int) -> Supply:
    return min(supplies, key=lambda supply: supply.capacity(buffer))


class LastingCondition:
    """A condition that counts only once it has held for some seconds."""

    def __init__(self) -> None:
        self._since: float | None = None

    def observe(self, holds: bool, now: float) -> None:
        if not holds:
            self._since = None
        elif self._since is None:
            self._since = now

    def lasts(self, now: float) -> bool:
        return self._since is not None and now - self._since >= LASTING
