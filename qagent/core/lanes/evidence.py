"""The estimator: what is ready, what is in hand, the oldest wait and the last progress.

It believes a worker's events first, then the source's own counts, and the depth only where there
is nothing else. Counts do not say which worker has a job, and other hosts may hold some of them.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from qagent.core.lane_type import CONSUMER
from qagent.core.lanes.ages import MessageAges
from qagent.core.lanes.claims import Claims
from qagent.core.lanes.progress import Progress
from qagent.core.lanes.rules import PATIENCE, Rules
from qagent.core.lanes.workers import Outcome, WorkerState
from qagent.core.reading import Reading, Trouble
from qagent.core.times import LONG_AGO

# A worker is given twice the measured boot to come up, within these bounds.
LEAST_BOOT, LONGEST_BOOT, UNMEASURED_BOOT = 1.0, 60.0, 5.0
BOOT_JUMP = 10.0  # the most that one start adds to it: the rest may have been maintenance mode
LONGEST_UNSEEN_JOB = 86_400.0

Workers = Collection[WorkerState]


class Estimate(NamedTuple):
    ready: int  # messages that wait, less those that starting tasks are about to take
    oldest_wait: float
    busy: int  # workers with a job, without those that were asked to stop
    idle: list[WorkerState]  # all that have none
    sure: bool  # events or counts say so; otherwise `busy` and `idle` are presumed


@dataclass(slots=True)
class Evidence:
    readings: list[Reading | None]  # the latest of each queue
    earlier: list[Reading | None]  # the one before; one zero alone proves nothing
    depth: int | None = None  # of the queues that could be read
    ages: MessageAges = field(default_factory=MessageAges)
    claims: Claims = field(default_factory=Claims)
    progress: Progress = field(default_factory=Progress)
    boot: float | None = None  # from a start to the first job; long ones are remembered
    reporting: bool = False  # a worker has sent events
    elsewhere: int = 0  # of the messages in hand, those that no worker here can have
    work_since: float = LONG_AGO
    work_seen_at: float = LONG_AGO
    exited_at: float = LONG_AGO
    unseen_job: float = 0.0  # how long a job that only the depth told of may last
    suspected_cut: float | None = None  # the time that a job had, if a stop has just dropped one

    # What goes in

    def observe(self, index: int, reading: Reading, workers: Workers, now: float) -> int:
        """Return how many messages it shows to have been taken."""
        if reading.expiring:  # as when a job outlasts retry_after
            for worker in workers:
                worker.uncounted = True
        before = self.earlier[index] = self.readings[index]
        self.readings[index] = reading
        depths = [each.depth for each in self.readings if each and each.depth is not None]
        had_work, self.depth = self.depth, sum(depths) if depths else None
        if (unacked := self._unacked()) is not None:
            self.elsewhere = min(self.elsewhere, unacked) if workers else unacked
        if self.depth:
            self.work_since, self.work_seen_at = self.work_since if had_work else now, now
        taken = _taken(before, reading)
        if self.depth is not None:
            if (fall := self.ages.total - self.depth) > 0:
                for boot in self.claims.settle(fall, self.boot_time, now):
                    self._booted_in(boot)
            self.ages.observe(self.depth, now)
        self.claims.forget(self.depth, reading.asked)
        return taken

    def took_first_jobs(self, workers: Workers, now: float) -> None:
        """After a message was taken: begin the turns of those that must, or may, be at work."""
        new = [each for each in workers if each.first_job is None and not each.activity.reporting]
        at_work = len(workers) - len(new)
        must = max(self._in_hand_here() if self.counted else 0, 1) - at_work
        if new and must > 0:
            self.began_work(new[0], now)
        for nth, worker in enumerate(new):
            if nth < must or now - worker.started >= (self.boot or self.boot_time):
                worker.first_job = now

    def began_work(self, worker: WorkerState, now: float) -> None:
        worker.first_job = now
        if self.work_since <= worker.started <= self.work_seen_at + LEAST_BOOT:  # it had no wait
            self._booted_in(now - worker.started)

    def exited(self, worker: WorkerState, outcome: Outcome, others: Workers, now: float) -> None:
        self.exited_at = now
        self.claims.ended(worker.id, now, clean=not outcome.failed and self.depth is not None)
        if outcome.failed and self.may_have_job(worker):  # which stays in hand until it expires
            self.elsewhere += 1
        # One that catches the signal can drop its job too, but new work looks just the same.
        alone = not (self.depth or any(each.stopping_since is None for each in others))
        if worker.presumed_idle and (outcome.code or alone):
            had = now - max(worker.started, self.work_seen_at)
            self.suspected_cut = max(had, self.suspected_cut or 0)

    def some_are_ours(self, jobs: int) -> None:
        """Of those in hand."""
        self.elsewhere = min(self.elsewhere, max((self._unacked() or 0) - jobs, 0))

    def job_came_back(self) -> bool:
        """Whether a worker that was presumed idle has dropped a job. The next try then gets twice
        the time, or it would be dropped again for ever."""
        had = self.suspected_cut
        if had is None or not (self.depth or self.read_twice_since(self.exited_at)):
            return False
        longer = min(max(2 * had, 2 * self.unseen_job, PATIENCE), LONGEST_UNSEEN_JOB)
        self.suspected_cut, self.unseen_job = None, longer if self.depth else 0.0
        return bool(self.depth)

    # What comes out

    def estimate(self, workers: Workers, rules: Rules, now: float) -> Estimate:
        ready = self.unclaimed(now)
        if ready and self.reporting and rules.type is CONSUMER:
            ready = max(ready - self._taken_unseen(workers), 0)
        waited = self.oldest_age if ready else 0.0
        waited = self.ages.oldest(now) if waited is None else waited
        if not workers:
            return Estimate(ready, waited, 0, [], self.reporting or self.counted)
        told = [each for each in workers if each.activity.busy]
        idle = [each for each in workers if each.activity.surely_idle]
        busy = sum([each.stopping_since is None for each in told])
        if len(told) + len(idle) == len(workers):
            return Estimate(ready, waited, busy, idle, True)
        silent = [each for each in workers if not (each in told or each in idle)]
        active = [each for each in silent if each.stopping_since is None]
        held = max(self._in_hand_here() - len(told), 0)
        unaccounted = min(max(held - (len(silent) - len(active)), 0), len(active))
        if self.counted:
            none_held = not held and self._unacked(self.earlier) == self._unacked()
        else:
            over = now >= self.work_seen_at + max(self.unseen_job, rules.patience)
            none_held = not held and self.empty and over
            if not none_held:
                up = sum([self.is_up(each, now) for each in active])
                unaccounted = max(unaccounted, up if waited >= rules.patience else min(up, 1))
        if none_held and self.known:
            idle += [each for each in silent if self.is_up(each, now)]
        sure = self.counted and not (self.elsewhere or any(each.uncounted for each in silent))
        booting = self.reporting and not any(self.is_up(each, now) for each in silent)
        return Estimate(ready, waited, busy + unaccounted, idle, sure or booting)

    def longest_wait(self, now: float) -> float:
        """As the source tells it, or else for how long work has waited with nothing taken."""
        if not self.depth:
            return 0.0
        age = self.oldest_age
        return now - max(self.work_since, self.progress.taken_at) if age is None else age

    def last_work(self, now: float) -> float:
        """When a message last waited, was taken or was in hand."""
        return now if self._unacked() else max(self.work_seen_at, self.progress.taken_at)

    def unclaimed(self, now: float) -> int:
        return max(self.depth - self.claims.total(self.boot_time, now), 0) if self.depth else 0

    def surely_idle(self, worker: WorkerState) -> bool:
        """Counts that have never moved may be those of a queue that the worker does not read."""
        if worker.activity.reporting:
            return worker.activity.surely_idle
        trusted = self.counted and not worker.uncounted and self.progress.taken_at > LONG_AGO
        return trusted and self._unacked() == self._unacked(self.earlier) == 0

    def may_have_job(self, worker: WorkerState) -> bool:
        """By its events or by the source's counts. False if there are neither."""
        if worker.activity.reporting:
            return worker.activity.busy
        return self.counted and self._in_hand_here() > 0

    def is_up(self, worker: WorkerState, now: float) -> bool:
        seen = worker.first_job is not None or worker.activity.reporting
        return seen or now - worker.started >= self.boot_time

    @property
    def boot_time(self) -> float:
        """How long a worker may need to take its first message."""
        if self.boot is None:
            return UNMEASURED_BOOT
        return min(max(2 * self.boot, LEAST_BOOT), LONGEST_BOOT)

    @property
    def counted(self) -> bool:
        """Whether the source counts every job for as long as a worker has it."""
        return bool(self.readings) and all(each and each.exact for each in self.readings)

    @property
    def known(self) -> bool:
        """A missing queue holds nothing, so long as another shows that the source is sound."""
        answered = (each and each.trouble in (None, Trouble.MISSING) for each in self.readings)
        return self.depth is not None and all(answered)

    @property
    def missing(self) -> bool:
        return any(each and each.trouble is Trouble.MISSING for each in self.readings)

    @property
    def unreadable(self) -> bool:
        return any(each and each.trouble not in (None, Trouble.MISSING) for each in self.readings)

    @property
    def empty(self) -> bool:
        """Each queue that answers has said zero twice. A leaderless quorum queue says it once."""
        return not self.depth and all(
            before and before.depth == 0
            for before, latest in zip(self.earlier, self.readings, strict=True)
            if latest and latest.depth == 0
        )

    @property
    def oldest_age(self) -> float | None:
        """As the source tells it."""
        ages = [each.oldest_age for each in self.readings if each and each.oldest_age is not None]
        return max(ages, default=None)

    def read_twice_since(self, moment: float) -> bool:
        pairs = zip(self.earlier, self.readings, strict=True)
        readable = [before for before, latest in pairs if latest and latest.depth is not None]
        return all(before and before.asked >= moment for before in readable)

    def _taken_unseen(self, workers: Workers) -> int:
        """Jobs in hand by events that the depth, being older, still counts as waiting."""
        asked = min(each.asked for each in self.readings if each and each.depth)
        return sum([each.activity.busy and each.received_at > asked for each in workers])

    def _unacked(self, readings: list[Reading | None] | None = None) -> int | None:
        counts = [r.unacked for r in readings or self.readings if r and r.unacked is not None]
        return sum(counts) if counts else None

    def _in_hand_here(self) -> int:
        return max((self._unacked() or 0) - self.elsewhere, 0)

    def _booted_in(self, seconds: float) -> None:
        seconds = min(seconds, LONGEST_BOOT if self.boot is None else self.boot + BOOT_JUMP)
        self.boot = max(seconds, 0.8 * (self.boot or 0) + 0.2 * seconds)


def _taken(before: Reading | None, after: Reading) -> int:
    if not before or before.depth is None or after.depth is None:
        return 0
    taken = before.depth - after.depth
    if before.exact and after.exact:
        taken = max(taken, (after.unacked or 0) - (before.unacked or 0))
    # Only the going of the oldest message makes the oldest younger.
    return max(taken, (after.oldest_age or 0) < (before.oldest_age or 0))
