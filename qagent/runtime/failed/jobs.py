"""Keeps each lane's ledger of jobs, from its workers' events and from [failed:NAME]."""

from __future__ import annotations

import asyncio
from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

from qagent.config.model import Config, FailureStore
from qagent.core.carried import Carried
from qagent.core.events import MAX_TEXT, Event, EventKind
from qagent.core.lanes.jobs import JobCounts, JobLedger
from qagent.core.lanes.state import LaneState
from qagent.core.lanes.workers import Outcome
from qagent.core.statistics.totals import Stats
from qagent.core.times import LONG_AGO
from qagent.host import clock
from qagent.runtime.lanes.lane_set import Lanes
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.workers.worker import Worker, WorkerListener
from qagent.service.log.writer import log
from qagent.sources.source import OpenSource
from qagent.text import printable

if TYPE_CHECKING:
    from qagent.runtime.failed.follower import FailureFollower

RETRY_WAIT = 3.0  # after `failed`, for the `retried` that would make it a mere attempt
TELLING_TIME = 120.0  # for which a problem stays after `[notify] after`, at least


class _Attempt(NamedTuple):
    lane: str
    job_class: str
    at: float


class FailedJobs(WorkerListener):
    _attempts: Carried[dict[int, _Attempt]]
    _judged: Carried[set[str]]
    _worked_at: Carried[float]
    _seen: Carried[Counter[str]]

    def __init__(self, config: Config, lanes: Lanes, stats: Stats, open_source: OpenSource) -> None:
        self._config = config
        self._lanes = lanes
        self._stats = stats
        self._open_source = open_source
        self._followers: dict[FailureStore, FailureFollower] = {}
        self._readable: list[FailureFollower] = []
        self._attempts = {}  # by worker
        self._judged = set()  # the lanes that have had failures lately
        self._seen = Counter()  # failures by store, of any lane or none
        self._worked_at = LONG_AGO
        self._closing: set[asyncio.Task[None]] = set()

    def configure(self, config: Config) -> None:
        """After the lanes have been."""
        self._config, before, self._followers = config, self._followers, {}
        for store in config.failure_stores:
            follower = before.pop(store) if store in before else self._follow(store)
            self._followers[store] = follower
            follower.watch.lanes = list(filter(store.covers, config.lanes.values()))
            follower.tick(self._worked_at, clock.now())  # before any job can fail
            for lane in follower.watch.lanes:
                self._ledger(lane.name)
        self._cover(clock.now())
        for follower in before.values():
            task = asyncio.create_task(follower.close())
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)

    async def close(self) -> None:
        await asyncio.gather(*self._closing, *(each.close() for each in self._followers.values()))

    def tick(self, now: float) -> None:
        if any(view.workers for view in self._lanes.views.values()):
            self._worked_at = now
        for follower in self._followers.values():
            follower.tick(self._worked_at, now)
        if self._readable != [each for each in self._followers.values() if each.readable(now)]:
            self._cover(now)
        for worker, attempt in list(self._attempts.items()):
            if now >= attempt.at + RETRY_WAIT:
                self._give_up(worker)
        self._judged &= self._lanes.by_name.keys()
        for name in sorted(self._judged):
            ledger = self._ledger(name)
            was_failing = ledger.failing
            ledger.judge(self._config.notify.after + TELLING_TIME, now)
            if ledger.failing != was_failing:
                self._lanes.by_name[name].touch()
            if not (ledger.failing or ledger.recent(now).failed):
                self._judged.remove(name)

    def following(self, now: float) -> bool:
        """Whether the end of the run would lose failures that may yet make a problem."""
        followers = (each for each in self._followers.values() if not each.fault(now))
        if any(each.looked_at <= self._worked_at for each in followers):
            return True
        lanes = self._judged & self._lanes.by_name.keys()
        return any(self._ledger(name).in_doubt(now) for name in lanes)

    def notes(self, now: float) -> list[Problem]:
        found = []
        for store, follower in self._followers.items():
            if fault := follower.fault(now):
                text, redact = f"{store} cannot be read", self._config.redact
                summary, in_full = (redact(f"{text}: {x}") for x in (fault.summary, fault.cause))
                found.append(Problem(ProblemKind.FAILED_UNREAD, summary, None, in_full, str(store)))
        return found

    def facts(self, now: float) -> list[dict[str, Any]]:
        return [
            {
                "name": store.name,
                "source": store.origin and str(store.origin),
                "failed": self._seen[str(store)] if follower.readable(now) else None,
                "trouble": (fault := follower.fault(now)) and self._config.redact(fault.summary),
            }
            for store, follower in self._followers.items()
        ]

    def heard(self, worker: Worker, event: Event) -> None:
        if event.kind is EventKind.RETRIED:
            self._attempts.pop(worker.id, None)
        if event.kind in (EventKind.ALIVE, EventKind.RETRIED) or not self._lanes.of(worker):
            return
        self._give_up(worker.id)
        name, now = worker.spec.name, clock.now()
        self._ledger(name).has_events = True
        if event.kind is EventKind.FAILED:
            self._attempts[worker.id] = _Attempt(name, event.message_class, now)
        elif event.kind is EventKind.HANDLED:
            self._ledger(name).handled(now)
            self._stats.jobs_done[name] += 1

    def ended(self, worker: Worker, outcome: Outcome) -> None:
        self._worked_at = clock.now()
        self._give_up(worker.id)

    def _cover(self, now: float) -> None:
        self._readable = [each for each in self._followers.values() if each.readable(now)]
        covered = {lane.name for each in self._readable for lane in each.watch.lanes}
        for lane in self._lanes:
            if lane.state.jobs:
                lane.state.jobs.has_store = lane.name in covered

    def _give_up(self, worker: int) -> None:
        if attempt := self._attempts.pop(worker, None):
            self._count(attempt.lane, JobCounts(reported=1), attempt.job_class)

    def _count(self, lane: str, counts: JobCounts, job_class: str) -> None:
        if lane in self._lanes.by_name:
            name = printable(log.redact(job_class))[:MAX_TEXT]
            if new := self._ledger(lane).failed(counts, name, clock.now()):
                self._stats.jobs_failed[lane] += new
            self._judged.add(lane)

    def _ledger(self, lane: str) -> JobLedger:
        state = self._lanes.by_name[lane].state
        state.jobs = state.jobs or JobLedger()
        return state.jobs

    def _follow(self, store: FailureStore) -> FailureFollower:
        from qagent.runtime.failed.follower import FailureFollower  # only those who have one pay

        return FailureFollower(store, self._open_source, self._ledger, self._count, self._seen)


def job_facts(lane: LaneState, now: float) -> dict[str, Any]:
    """Of the recent ones. None is unknown."""
    jobs = lane.jobs
    if not (jobs and jobs.known):
        return {"jobs_done": None, "jobs_failed": None, "failed_classes": {}}
    counts = jobs.recent(now)
    return {
        "jobs_done": counts.handled if jobs.has_events else None,
        "jobs_failed": counts.failed,
        "failed_classes": jobs.classes(now) if counts.failed else {},
    }
