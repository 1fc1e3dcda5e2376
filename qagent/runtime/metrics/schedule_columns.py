"""The series that only schedules have."""

from collections.abc import Iterator, Mapping, Sequence

from qagent.core.lanes.runs import MishapKind, Result, RunRecord
from qagent.host import clock
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.metrics.counters import LaneCounts
from qagent.runtime.metrics.series import Column


def schedule_columns(lanes: Sequence[Lane], counts: Mapping[str, LaneCounts]) -> Iterator[Column]:
    scheduled = [(lane, lane.state.runs) for lane in lanes if lane.state.runs]
    names, now = [lane.name for lane, _ in scheduled], clock.now()
    records = [runs.record for _, runs in scheduled]
    coming = [
        runs.next if lane.state.rules.runs_here and not lane.paused else None
        for lane, runs in scheduled
    ]
    ages = [
        max((round(now - each.started, 3) for each in lane.workers.values()), default=0)
        for lane, _ in scheduled
    ]
    yield Column(Metric.LAST_SUCCESS, [each.last_success for each in records], [names])
    yield Column(Metric.NEXT_RUN, coming, [names])
    yield Column(Metric.LAST_DURATION, [x.last and x.last.seconds for x in records], [names])
    yield Column(Metric.RUNS_GOING, [len(lane.workers) for lane, _ in scheduled], [names])
    yield Column(Metric.RUN_AGE, ages, [names])
    yield Column(Metric.RUN_FAILED, list(map(_failed, records)), [names])
    yield Column(Metric.RUN_SKIPPED, [_shows(x, MishapKind.SKIPPED) for x in records], [names])
    yield Column(Metric.RUN_STARTS, [counts[name].starts for name in names], [names])
    yield Column(Metric.RUN_FAILURES, [counts[name].failures for name in names], [names])
    yield Column(Metric.RUNS_MISSED, [each.missed for each in records], [names])


def _failed(record: RunRecord) -> bool:
    """A mishap outlasts a quick success, so a scrape sees it. But a skip takes its place."""
    last_failed = record.last is not None and record.last.result is not Result.SUCCEEDED
    return last_failed or _shows(record, MishapKind.FAILED)


def _shows(record: RunRecord, kind: MishapKind) -> bool:
    return record.mishap is not None and record.mishap.kind is kind
