"""The recent sizes of each lane's workers, and what the next one is expected to need."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

KEPT = 16  # sizes for each lane
# A size weighs half as much after this many later ones, and again after this many seconds.
HALF_LIFE_RUNS = 8
HALF_LIFE = 6 * 3600.0
USUAL = 0.85  # the part of recent sizes that a forecast covers, so one in KEPT is left out
MARGIN = 1.25  # over the mean: workers of mixed sizes are rarely all large at once
SHIFT = 3  # this many large sizes in a row are the new size
MOST_RECORDS = 50_000


class Measurement(NamedTuple):
    size: int
    at: float
    worker_id: int | None = None  # unknown after a restart


class History:
    """At least one measurement, the oldest first. It is never changed."""

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self.measurements = tuple(measurements[-KEPT:])

    @property
    def sizes(self) -> list[int]:
        """The newest first."""
        return [each.size for each in reversed(self.measurements)]

    @cached_property
    def peak(self) -> int:
        return max(self.sizes)

    @cached_property
    def forecast(self) -> int:
        mean = sum(size * weight for size, weight in self._weighted)
        last = self.measurements[-SHIFT:]
        shifted = min(each.size for each in last)
        return max(min(self._quantile(USUAL), round(MARGIN * mean)), shifted)

    @cached_property
    def median(self) -> int:
        return min(self._quantile(0.5), self.forecast)

    @cached_property
    def _weighted(self) -> list[tuple[int, float]]:
        """By size. The weights add up to 1."""
        newest = max(each.at for each in self.measurements)
        weights = [
            (each.size, 0.5 ** (runs / HALF_LIFE_RUNS + (newest - each.at) / HALF_LIFE))
            for runs, each in enumerate(reversed(self.measurements))
        ]
        total = sum(weight for _, weight in weights)
        return sorted((size, weight / total) for size, weight in weights)

    def _quantile(self, part: float) -> int:
        for size, weight in self._weighted:
            if (part := part - weight) <= 0:
                return size
        return self.peak


class Histories:
    """By lane and by section. A lane that has none falls back on its section's."""

    def __init__(self) -> None:
        self.lanes: dict[str, History] = {}  # the one unused for longest first
        self.sections: dict[str, History] = {}
        self.changed = False

    def of(self, lane: str, section: str) -> History | None:
        return self.lanes.get(lane) or self.sections.get(section)

    def add(self, lane: str, section: str, measurement: Measurement) -> None:
        for histories, key in ((self.lanes, lane), (self.sections, section)):
            histories[key] = History([*_measurements(histories.pop(key, None)), measurement])
            if len(histories) > MOST_RECORDS:
                del histories[next(iter(histories))]
        self.changed = True

    def forget(self, lane: str, section: str, worker_id: int) -> None:
        """Take back what one worker has taught."""
        for histories, key in ((self.lanes, lane), (self.sections, section)):
            known = _measurements(histories.pop(key, None))
            if kept := [each for each in known if each.worker_id != worker_id]:
                histories[key] = History(kept)
        self.changed = True


def _measurements(history: History | None) -> Iterable[Measurement]:
    return history.measurements if history else ()
