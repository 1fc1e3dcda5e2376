"""How much memory workers may take, which limit binds, and whether a shortage has lasted."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qagent.core.carried import Carried

USABLE = 0.9  # of a cgroup's limit
LARGEST_AUTO_BUFFER = 750 << 20
LASTING = 5.0
SLACK = 16 << 20
LEAST_KILL_LEVEL = 64 << 20
# Of what other services leave above the kill level, an `auto` buffer keeps no more than this.
AUTO_SHARE = 0.25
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

    def kill_level(self, buffer: int) -> int:
        """Below this, a host drops the programs' own pages, and can stand still for minutes."""
        if self.cgroup:
            return self.spare(buffer) // 4
        return min(max(buffer // 4, LEAST_KILL_LEVEL), self.total // 10)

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


class Budget(NamedTuple):
    """What workers may still take, in bytes, before any reservations."""

    binding: Supply
    buffer: int  # as it is now, which with `auto` may be less than `full_buffer`
    full_buffer: int
    free: int  # above the buffer
    bearable: int  # above the kill level, swap included
    kill_level: int
    cushion: int  # from the buffer down to the kill level
    strict: bool  # the operator gave the buffer as a size

    @property
    def crowded(self) -> bool:
        return self.binding.free(self.full_buffer) <= 0


def budget(supplies: Sequence[Supply], free_buffer: int | None, workers_size: int = 0) -> Budget:
    """An `auto` buffer shrinks when other services leave little, so that work goes on.

    On a 2G host it is 512M, with a kill level of 128M. If others leave only 430M, it is 128M and a
    quarter of the other 302M, so workers may take 226M. If they leave under 256M, the kill level
    falls too, by half at most: the backlog that fills a local Redis needs a worker to drain it.
    """
    buffer = full = buffer_size(free_buffer, supplies)
    levels = {each: each.kill_level(full) for each in supplies}
    for host in (each for each in supplies if free_buffer is None and not each.cgroup):
        left = host.available + workers_size
        level = levels[host] = min(levels[host], max(left, levels[host]) // 2)
        buffer = min(full, level + round(AUTO_SHARE * max(left - level, 0)))
    bearable = {each: each.available + each.swap - levels[each] for each in supplies}
    binds, tightest = binding(supplies, buffer), min(supplies, key=bearable.__getitem__)
    return Budget(
        binding=binds,
        buffer=buffer,
        full_buffer=full,
        free=binds.free(buffer),
        bearable=bearable[tightest],
        kill_level=levels[tightest],
        cushion=max(tightest.spare(buffer) - levels[tightest], 0),
        strict=free_buffer is not None,
    )


def smallest(supplies: Iterable[Supply], buffer: int) -> Supply:
    return min(supplies, key=lambda supply: supply.capacity(buffer))


class LastingCondition:
    """A condition that counts only once it has held for some seconds."""

    _since: Carried[float | None]

    def __init__(self) -> None:
        self._since = None

    def observe(self, holds: bool, now: float) -> None:
        if not holds:
            self._since = None
        elif self._since is None:
            self._since = now

    def lasts(self, now: float) -> bool:
        return self._since is not None and now - self._since >= LASTING
