"""Series as Prometheus' text format, made on the loop a slice at a time.

A thread would be worse: the loop would wait for the interpreter's lock after each system call,
where here it waits for one slice at most. Prometheus' own client escapes and sorts the labels of
every sample anew, which at thousands of lanes takes longer than a scrape may.
"""

import asyncio
import re
from collections.abc import Iterable, Sequence
from itertools import accumulate, compress, repeat

from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.metrics.series import Column, Histogram, Row

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
SLICE = 3000  # samples in columns: about 2 ms
ROW = 6  # a row costs as much as that many of those
# Not 0: an exit and the start that follows take several turns, and each would wait for a slice.
PAUSE = 0.001

_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})
_TO_ESCAPE = re.compile(r'[\\\n"]')


async def render(series: Iterable[Row | Column]) -> bytes:
    """The loop runs between two items, so whatever makes them must iterate over copies."""
    texts: dict[Metric, list[bytes]] = {metric: [] for metric in Metric}
    work = 0
    for item in series:
        text = _column(item) if isinstance(item, Column) else _row(item)
        texts[item[0]].append(text.encode(errors="replace"))
        work += ROW + text.count("\n")
        if work >= SLICE:
            work = 0
            await asyncio.sleep(PAUSE)
    families = ([_head(metric), *parts] for metric, parts in texts.items() if any(parts))
    return b"".join([part for family in families for part in family])


def _head(metric: Metric) -> bytes:
    name = metric.exposed
    return f"# HELP {name} {metric.meaning}\n# TYPE {name} {metric.kind}\n".encode()


def _row(row: Row) -> str:
    metric, value, labels = row[0], row[1], row[2:]
    if isinstance(value, Histogram):
        return _histogram(metric, value, labels)
    return _column(Column(metric, [value], [[label] for label in labels]))


def _column(column: Column) -> str:
    metric, values, labels = column
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        present = [value is not None for value in values]
        labels = [list(compress(label, present)) for label in labels]
    return _lines(metric.exposed, known, dict(zip(metric.labels, labels, strict=True)))


def _histogram(metric: Metric, histogram: Histogram, values: Sequence[str]) -> str:
    name = metric.exposed
    # PHP's client writes le="1", and Prometheus 2 takes "1.0" for another label.
    bounds = [*(str(float(bound)).removesuffix(".0") for bound in histogram.bounds), "+Inf"]
    labels = {label: [value] for label, value in zip(metric.labels, values, strict=True)}
    buckets = {label: value * len(bounds) for label, value in labels.items()} | {"le": bounds}
    return (
        _lines(f"{name}_bucket", list(accumulate(histogram.counts)), buckets)
        + _lines(f"{name}_count", [sum(histogram.counts)], labels)
        + _lines(f"{name}_sum", [histogram.total], labels)
    )


def _lines(name: str, values: Sequence[float], labels: dict[str, list[str]]) -> str:
    """Each step works on a whole column, so that Python does nothing for each sample."""
    pieces: list[Iterable[str]] = []
    before = f"{name}{{"
    for label in sorted(labels):
        pieces += repeat(f'{before}{label}="'), _escaped(labels[label])
        before = '",'
    between = '"} ' if labels else f"{name} "
    ends = {value: f"{between}{float(value)}\n" for value in set(values)}
    return "".join(map("".join, zip(*pieces, map(ends.__getitem__, values), strict=False)))


def _escaped(texts: list[str]) -> list[str]:
    if not _TO_ESCAPE.search("".join(texts)):
        return texts
    return [text.translate(_ESCAPES) for text in texts]
