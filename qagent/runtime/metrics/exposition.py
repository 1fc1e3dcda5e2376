"""Rows as Prometheus' text format, made on the loop a slice at a time.

A thread would be worse: the loop would wait for the interpreter's lock after each system call,
where here it waits for one slice at most. Prometheus' own client escapes and sorts the labels of
every sample anew, which at thousands of lanes takes longer than a scrape may.
"""

import asyncio
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate

from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.metrics.series import Histogram, Row

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
SLICE = 1000  # samples: about 2 ms
# Not 0: an exit and the start that follows take several turns, and each would wait for a slice.
PAUSE = 0.001

_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})


async def render(rows: Iterable[Row]) -> bytes:
    """The loop runs between rows, so whatever makes them must iterate over copies."""
    families = {metric.exposed: _Family(metric) for metric in Metric}
    work = 0
    for row in rows:
        work += families[row[0].exposed].add(row[1], row[2:])
        if work >= SLICE:
            work = 0
            await asyncio.sleep(PAUSE)
    return b"".join(family.text() for family in families.values())


class _Family:
    def __init__(self, metric: Metric) -> None:
        self._metric = metric
        self._name = metric.exposed
        self._labels = tuple(metric.labels)
        self._lines: list[str] = []

    def add(self, value: float | Histogram | None, values: tuple[str, ...]) -> int:
        """Returns the work done, in samples."""
        if isinstance(value, Histogram):
            return self._add_histogram(value, values)
        if value is not None:
            self._lines.append(f"{self._name}{_labels(self._labels, values)} {float(value)}\n")
        return 1

    def text(self) -> bytes:
        if not self._lines:
            return b""
        name, metric = self._name, self._metric
        head = f"# HELP {name} {metric.meaning}\n# TYPE {name} {metric.kind}\n"
        return (head + "".join(self._lines)).encode(errors="replace")

    def _add_histogram(self, histogram: Histogram, values: tuple[str, ...]) -> int:
        name, lines = self._name, self._lines
        # PHP's client writes le="1", and Prometheus 2 takes "1.0" for another label.
        bounds = [*(str(float(bound)).removesuffix(".0") for bound in histogram.bounds), "+Inf"]
        for bound, count in zip(bounds, accumulate(histogram.counts), strict=True):
            labels = _labels((*self._labels, "le"), (*values, bound))
            lines.append(f"{name}_bucket{labels} {float(count)}\n")
        labels = _labels(self._labels, values)
        lines.append(f"{name}_count{labels} {float(sum(histogram.counts))}\n")
        lines.append(f"{name}_sum{labels} {float(histogram.total)}\n")
        return len(bounds) + 2


@lru_cache(16)  # a lane's rows come together, and share their labels
def _labels(names: tuple[str, ...], values: tuple[str, ...]) -> str:
    pairs = sorted(zip(names, values, strict=True))
    text = ",".join([f'{name}="{value.translate(_ESCAPES)}"' for name, value in pairs])
    return text and f"{{{text}}}"
