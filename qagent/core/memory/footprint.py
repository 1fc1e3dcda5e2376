"""One worker's memory, pieced together from samples and from what the kernel says at its exit."""

from dataclasses import dataclass
from typing import NamedTuple

GROWTH = 1.05  # a rise smaller than this is noise


class Size(NamedTuple):
    """A process tree at one moment, in bytes."""

    used: int  # what the kernel cannot drop
    files: int = 0  # file pages, which it can, but which its high-water marks include


@dataclass(slots=True)
class Footprint:
    grew_at: float = 0.0
    size: int = 0
    peak: int = 0
    files: int = 0
    _level: int = 0

    def observe(self, size: Size, now: float) -> None:
        self.size = size.used
        self.peak = max(self.peak, size.used)
        self.files = max(self.files, size.files)
        if size.used > self._level * GROWTH:
            self._level, self.grew_at = size.used, now

    def final(self, high_water: int) -> int:
        """The peak, given a high-water mark that misses no moment but includes file pages."""
        return max(self.peak, high_water - self.files)
