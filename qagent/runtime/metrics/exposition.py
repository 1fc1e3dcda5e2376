"""Rows as Prometheus' text format, made on the loop a slice at a time.

A thread would be worse: the loop would wait for the interpreter's lock after each system call,
where here it waits for one slice at most.
"""

import asyncio
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import cast

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.metrics_core import Metric as Family
from prometheus_client.utils import floatToGoString

from qagent.runtime.metrics.catalog import COUNTER, Metric
from qagent.runtime.metrics.series import Histogram, Row

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
SLICE = 100  # samples
# Not 0: an exit and the start that follows take several turns, and each would wait for a slice.
PAUSE = 0.001


async def render(rows: Iterable[Row]) -> bytes:
    """The loop runs between rows, so whatever makes them must iterate over copies."""
    page = _Page()
    work = 0
    for row in rows:
        work += page.add(row)
        if work >= SLICE:
            work = 0
            page.flush()
            await asyncio.sleep(PAUSE)
    page.flush()
    return b"".join(text for metric in Metric for text in page.texts.get(metric, ()))


class _Page:
    def __init__(self) -> None:
        self.texts: dict[Metric, list[bytes]] = {}
        self._pending: dict[Metric, Family] = {}

    def add(self, row: Row) -> int:
        metric, value = row[:2]
        if value is None:
            return 1
        if metric not in self._pending:
            name = metric.exposed.removesuffix("_total" if metric.kind == COUNTER else "")
            self._pending[metric] = Family(name, metric.meaning, metric.kind)
        add = self._pending[metric].add_sample
        labels = dict(zip(metric.labels, row[2:], strict=True))
        if not isinstance(value, Histogram):
            add(metric.exposed, labels, value)
            return 1
        bounds = [*value.bounds, float("inf")]
        for bound, count in zip(bounds, accumulate(value.counts), strict=True):
            add(f"{metric.exposed}_bucket", labels | {"le": _number(bound)}, count)
        add(f"{metric.exposed}_count", labels, sum(value.counts))
        add(f"{metric.exposed}_sum", labels, value.total)
        return len(bounds) + 2

    def flush(self) -> None:
        for metric, family in self._pending.items():
            text = generate_latest(cast(CollectorRegistry, _Collector(family)))
            if metric in self.texts:
                text = text.split(b"\n", 2)[2]  # a family has its HELP and TYPE lines once
            self.texts.setdefault(metric, []).append(text)
        self._pending.clear()


class _Collector:
    def __init__(self, family: Family) -> None:
        self._family = family

    def collect(self) -> Iterator[Family]:
        yield self._family


def _number(bound: float) -> str:
    # PHP's client writes le="1", and Prometheus 2 takes "1.0" for another label.
    return str(floatToGoString(bound)).removesuffix(".0")  # type: ignore[no-untyped-call]
