"""What metrics are made of: histograms, and quotas that bound the values of a label."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from qagent.core.carried import Carried
from qagent.runtime.metrics.catalog import Metric

OTHER = "other"


@dataclass(slots=True)
class Histogram:
    bounds: tuple[float, ...]
    counts: list[int] = field(default_factory=list)  # not cumulative; the last is above every bound
    total: float = 0.0

    def __post_init__(self) -> None:
        self.counts = self.counts or [0] * (len(self.bounds) + 1)

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.total += value


# One series: its metric, its value (None leaves it out) and its labels in the declared order.
Row = tuple[Metric, float | Histogram | None, *tuple[str, ...]]


class Column(NamedTuple):
    """Many series of one metric, which cost several times less to write together than as rows."""

    metric: Metric
    values: Sequence[float | None]
    labels: Sequence[list[str]]  # for each declared label, its value in each series


class Quota:
    """Admits the first values that come. No owner can use up more than its share of them."""

    _admitted: Carried[set[tuple[str, ...]]]
    _used: Carried[Counter[str]]

    def __init__(self, total: int, share: int) -> None:
        self._total = total
        self._share = share
        self._admitted = set()
        self._used = Counter()

    def admits(self, value: tuple[str, ...], owner: str) -> bool:
        if value not in self._admitted:
            if len(self._admitted) >= self._total or self._used[owner] >= self._share:
                return False
            self._admitted.add(value)
            self._used[owner] += 1
        return True
