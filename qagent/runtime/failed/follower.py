"""Reads one place of failed jobs again and again, and finds the lane of each new one."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from qagent.config.model import FailureStore, LaneSpec
from qagent.core.lanes.jobs import JobCounts, JobLedger
from qagent.core.times import LONG_AGO
from qagent.host import clock
from qagent.sources.failed.lanes import serving, takings, usual_attempts
from qagent.sources.failed.reader import FailedJob, FailureBatch
from qagent.sources.failed.watch import FailureWatch
from qagent.sources.fault import DEADLINE, Fault, SourceError, overdue
from qagent.sources.source import OpenSource

T = TypeVar("T")

BUSY_INTERVAL, IDLE_INTERVAL = 5.0, 60.0
BUSY_FOR = 60.0  # after a job was taken or failed
LONGEST_GAP = 2 * IDLE_INTERVAL  # failures of a longer outage would all pass for new ones
MOST_READ = 200  # in one look. Any more are only counted
HUNG = 6 * DEADLINE

OnFailures = Callable[[str, JobCounts, str], None]  # the lane, the counts and the class


class FailureFollower:
    def __init__(
        self,
        store: FailureStore,
        open_source: OpenSource,
        ledger_of: Callable[[str], JobLedger],
        on_failures: OnFailures,
        seen: Counter[str],
    ) -> None:
        self.watch = FailureWatch(store, open_source)
        self._seen, self._name = seen, str(store)
        self.looked_at = LONG_AGO  # when the last look that has ended began
        self._ledger_of = ledger_of
        self._on_failures = on_failures
        self._fault: Fault | None = None
        self._began_at = self._failed_at = LONG_AGO
        self._read_at: float | None = None
        self._looking: asyncio.Task[None] | None = None

    async def close(self) -> None:
        if self._looking:
            self._looking.cancel()
        await self.watch.close()

    def readable(self, now: float) -> bool:
        return self._read_at is not None and not self.fault(now)

    def fault(self, now: float) -> Fault | None:
        return overdue(HUNG) if self._looking and now > self._began_at + HUNG else self._fault

    def tick(self, worked_at: float, now: float) -> None:
        """One that hangs is waited out, so that threads never pile up."""
        busy = now < max(worked_at, self._failed_at) + BUSY_FOR
        if not self._looking and now >= self._began_at + (BUSY_INTERVAL if busy else IDLE_INTERVAL):
            self._began_at = now
            self._looking = asyncio.create_task(self._look(now))
            self._looking.add_done_callback(lambda task: task.cancelled() or task.result())

    async def _look(self, began: float) -> None:
        try:
            batch, growth = await self.watch.new(MOST_READ)
        except SourceError as error:
            self._fault = error.fault
        else:
            if self._read_at is None or began < self._read_at + LONGEST_GAP:
                self._take(batch, growth, clock.now())
            self._fault, self._read_at = None, began
        self.looked_at, self._looking = began, None

    def _take(self, batch: FailureBatch, growth: dict[str, int], now: float) -> None:
        jobs = Counter(FailedJob(x.queue, x.job_class, "", x.attempts) for x in batch.jobs)
        # Those that were only counted are taken to be from the same queues as those that were read.
        sample = Counter(job._replace(job_class="") for job in jobs.elements())
        jobs.update(dict(_shares(batch.unread, list((sample or {FailedJob(): 1}).items()))))
        for queue, more in growth.items():
            jobs[self.watch.counted_job(queue)] += more
        for job, number in jobs.items():
            self._seen[self._name] += number
            self._failed_at = now
            for lane, share in self._among_lanes(job, number, now):
                attempts = share * takings(lane, job.attempts or usual_attempts(lane))
                counts = JobCounts(stored=share, attempts=attempts)
                self._on_failures(lane.name, counts, job.job_class)

    def _among_lanes(self, job: FailedJob, number: int, now: float) -> list[tuple[LaneSpec, int]]:
        """Where it may be from several, they share by the jobs that each has just taken."""
        lanes = serving(job.queue, self.watch.lanes)
        if len(lanes) == 1:
            return [(lanes[0], number)]
        taken = [(x, self._ledger_of(x.name).recent(now, BUSY_FOR).taken) for x in lanes]
        return list(_shares(number, taken))


def _shares(number: int, weights: Sequence[tuple[T, int]]) -> Iterator[tuple[T, int]]:
    """Whole numbers that add up, unless nothing has any weight. The heaviest gets the remainder."""
    left = sum(weight for _, weight in weights)
    for key, weight in sorted(weights, key=lambda each: each[1]):
        if weight and (share := number * weight // left):
            number -= share
            yield key, share
        left -= weight
