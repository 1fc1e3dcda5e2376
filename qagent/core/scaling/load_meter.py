"""Measuring a consumer's load from its depth and its workers' events."""

import math
from dataclasses import replace
from typing import NamedTuple

from qagent.core.events import Activity
from qagent.core.scaling.backlog_trend import Trend
from qagent.core.strategies import Load

# An average never quite decays to nothing, and any trace of load is rounded up to a worker.
LEAST_BUSY = 0.01
OFTEN = 0.1  # of the time. Workers that poll leave messages waiting now and then, however idle.


class LoadSample(NamedTuple):
    smoothed: Load
    recent: Load  # since the sample before, with the greatest depth of that time
    lasting_depth: int  # the part of the depth that is no passing spike
    often_waiting: bool  # without events, the only sign that the workers are needed


class _Rates(NamedTuple):
    depth: float
    busy: float
    idle: float
    throughput: float
    growth: float


class LoadMeter:
    def __init__(self, now: float) -> None:
        self._workers: dict[Activity, tuple[float, int]] = {}  # with what is counted of each
        self._reporting = False
        self._service_time: float | None = None
        self._unfinished = 0.0  # busy seconds since the last sample in which a message ended
        self._depth = self._peak = 0
        self._finished_by_gone = 0
        self.restart(now)

    def restart(self, now: float) -> None:
        """Forget the averages, so that a long idle time does not weigh on new work."""
        self._average: _Rates | None = None
        self._begin(now)

    def joined(self, activity: Activity, now: float) -> None:
        self._advance(now)
        self._workers[activity] = (activity.busy_time(now), activity.finished)

    def left(self, activity: Activity, now: float) -> None:
        if activity in self._workers:
            self._advance(now)
            self._collect(activity, now)
            del self._workers[activity]
            self._finished_by_gone += activity.finished

    def saw(self, depth: int, now: float) -> None:
        self._advance(now)
        self._depth, self._peak = depth, max(self._peak, depth)

    @property
    def workers(self) -> int:
        return len(self._workers)

    @property
    def usual_depth(self) -> float:
        return self._average.depth if self._average else 0.0

    @property
    def busy_now(self) -> int:
        return sum(activity.busy for activity in self._workers)

    @property
    def finished(self) -> int:
        """A running count of the messages that its workers have reported."""
        return self._finished_by_gone + sum(activity.finished for activity in self._workers)

    def glance(self, blank: Load, trend: Trend, now: float) -> Load:
        """Fill in `blank` for this moment of a backlog. The sample under way goes on."""
        for activity in self._workers:
            self._collect(activity, now)
        busy = self.busy_now if self._reporting else self.workers
        rates = _Rates(trend.depth, busy, self.workers - busy, trend.throughput, -trend.fall)
        load = self._load(blank, trend.depth, rates)
        if self._finished:
            return replace(load, service_time=(self._unfinished + self._busy) / self._finished)
        return load

    def sample(self, blank: Load, window: float, now: float) -> LoadSample:
        """Fill in `blank` for the time since the last sample, and averaged over `window`."""
        self._advance(now)
        for activity in self._workers:
            self._collect(activity, now)
        span = max(now - self._since, 1e-9)
        weight = -math.expm1(-span / window) if window else 1.0
        # Workers that send no events must be busy while messages wait, and may be at other times.
        busy = (self._busy if self._reporting else self._pressed) / span
        recent = _Rates(
            depth=self._depth,
            busy=busy,
            idle=max(self._present / span - busy, 0.0),
            throughput=self._finished / span,
            growth=(self._depth - self._first_depth) / span,
        )
        before = self._average or recent
        self._average = _Rates(*(a + weight * (b - a) for a, b in zip(before, recent, strict=True)))
        self._time_service(weight)
        sample = LoadSample(
            self._load(blank, self._depth, self._average),
            self._load(blank, self._peak, recent),
            min(self._depth, math.ceil(self._average.depth)),
            not self._reporting and self._pressed > OFTEN * self._present,
        )
        self._begin(now)
        return sample

    def _load(self, blank: Load, depth: int, rates: _Rates) -> Load:
        working = rates.busy >= LEAST_BUSY
        return replace(
            blank,
            depth=depth,
            workers=self.workers,
            busy=rates.busy if working else 0.0,
            idle=rates.idle,
            throughput=rates.throughput,
            arrivals=max(rates.throughput + rates.growth, 0.0) if working else 0.0,
            service_time=self._service_time,
            reporting=self._reporting,
        )

    def _time_service(self, weight: float) -> None:
        self._unfinished += self._busy
        if self._finished:
            latest = self._unfinished / self._finished
            before = self._service_time or latest
            self._service_time, self._unfinished = before + weight * (latest - before), 0.0

    def _begin(self, now: float) -> None:
        self._since = self._at = now
        self._peak = self._first_depth = self._depth
        self._present = self._pressed = self._busy = 0.0  # all in worker-seconds
        self._finished = 0

    def _advance(self, now: float) -> None:
        spent = len(self._workers) * (now - self._at)
        self._present += spent
        self._pressed += spent if self._depth else 0.0
        self._at = now

    def _collect(self, activity: Activity, now: float) -> None:
        busy, finished = self._workers[activity]
        self._workers[activity] = (activity.busy_time(now), activity.finished)
        self._busy += activity.busy_time(now) - busy
        self._finished += activity.finished - finished
        self._reporting |= activity.reporting
