"""A consumer's target size: its strategy's answer, within `min` and `max`, at a steady pace.

Each direction goes by steps and cooldowns if it has a `StepLimit`. Without one, the lane grows as
soon as a backlog lasts, and shrinks to its recent need.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple, Protocol

from qagent.core.reading import Reading
from qagent.core.scaling.backlog_trend import MOMENT, BacklogTrend
from qagent.core.scaling.cut_jobs import CutJobs
from qagent.core.scaling.depths import Depths
from qagent.core.scaling.load_meter import LoadMeter, LoadSample
from qagent.core.scaling.recent_need import RecentNeed
from qagent.core.scaling.replacements import Replacements
from qagent.core.scaling.step_limits import StepRules, limit_down, limit_up
from qagent.core.strategies import BUILT_IN, Aims, Load
from qagent.core.times import LONG_AGO

NEAR = 0.5  # a need above this part of the size is too close to it to shrink for


class Rules(Aims, StepRules, Protocol):
    @property
    def batch_size(self) -> int: ...
    @property
    def smoothing_window(self) -> float: ...


class Skip(StrEnum):
    """Why a tick did not give a strategy all that it asked for."""

    COOLDOWN_UP = "cooldown_up"
    COOLDOWN_DOWN = "cooldown_down"  # scale_down_cooldown, or a recent need
    STEP_CAP = "step_cap"  # scale_up_step or scale_down_step
    AT_MIN = "at_min"
    AT_MAX = "at_max"


class Change(NamedTuple):
    before: int
    after: int
    reason: str


class Autoscaler:
    def __init__(
        self, lane: str, queues: Iterable[str], least: int, most: int, rules: Rules, now: float
    ) -> None:
        self.depths = Depths(queues)
        self.meter = LoadMeter(now)
        self.cut_jobs = CutJobs(len(self.depths.each))
        self.replacements = Replacements()
        self.target = least
        self.oldest_age: float | None = None
        self.scale_ups = self.scale_downs = 0
        self.skipped: Counter[str] = Counter()
        self._lane = lane
        self._needed_at = now
        self._raised_at = LONG_AGO
        self._needed: int | None = None
        self._trend = BacklogTrend(now)
        self._recent_need = RecentNeed()
        self.configure(least, most, rules)

    def configure(self, least: int, most: int, rules: Rules) -> None:
        self.least, self.most, self.rules = least, most, rules
        self.limit_up, self.limit_down = limit_up(rules), limit_down(rules)
        self.target = most if rules.strategy == "fixed" else min(max(self.target, least), most)

    @property
    def needed(self) -> int:
        """The part of the target that is not there only because of a cooldown or an average."""
        if self._needed is None:
            return self.target
        return min(max(self._needed, self.least, self._floor, self._in_hand), self.target)

    def succeed(self, old: "Autoscaler") -> None:
        """Carry on from the autoscaler of the same lane under other settings."""
        self.scale_ups, self.scale_downs, self.skipped = old.scale_ups, old.scale_downs, old.skipped
        self.target, self.replacements = old.target, old.replacements
        self.configure(self.least, self.most, self.rules)
        self.keep(self._needed_at)

    def observe(self, queue: str, reading: Reading, now: float) -> Change | None:
        """Take a reading. Waking from zero waits for no tick."""
        self.depths.observe(queue, reading)
        self.meter.saw(self.depths.believed, now)
        if self.target or not self._floor or not self.most:
            return None
        self.meter.restart(now)
        self._needed = None
        return self._resize(1, "messages wait" if self.depths.ready else "a queue is missing", now)

    def follow_backlog(self, now: float) -> Change | None:
        """After a reading: grow without waiting for a tick, if messages are kept waiting."""
        if self.limit_up:
            return None
        trend = self._trend.observe(self.depths.ready, self.meter.finished, now)
        if not trend or self.target >= self.most:
            return None
        # A queue that moves this quickly is only noise, unless the averages show it too.
        if trend.depth <= trend.throughput * min(self.rules.target_wait or MOMENT, MOMENT):
            return None
        load = self.meter.glance(self._blank(), trend, now)
        asked = BUILT_IN[self.rules.strategy](load, self.rules)
        return self.decide(asked, now) if asked > self.target else None

    def release(self, reason: str, now: float) -> Change | None:
        """Give up a worker that is not needed, without waiting for the cooldown."""
        workers = min(self.meter.workers, self.target)
        return self._resize(workers - 1, reason, now) if workers > self.needed else None

    def sample(self, now: float) -> LoadSample | None:
        """Begin a tick. There is nothing to decide on while no depth is known."""
        sample = self.meter.sample(self._blank(), self.rules.smoothing_window, now)
        if self.depths.known or self.depths.ready:
            return sample
        self.keep(now)
        return None

    def tick(self, now: float) -> Change | None:
        """One decision by a built-in strategy."""
        if (sample := self.sample(now)) is None:
            return None
        strategy = BUILT_IN[self.rules.strategy]
        lasting = strategy(replace(sample.smoothed, depth=sample.lasting_depth), self.rules)
        recent = strategy(sample.recent, self.rules)
        # The average and the last interval must agree on a change, which stops noise causing one.
        low, high = sorted((lasting, recent))
        if not self.limit_up and not self._trend.lasting:  # what waits may be a blip
            low = min(
                low, max(strategy(replace(sample.smoothed, depth=0), self.rules), self.target)
            )
        if not self.limit_down:  # the recent need does the averages' job, and is over sooner
            near = sample.often_waiting or recent > NEAR * self.target
            high = max(recent, self.target) if near else recent
        change = self.decide(min(max(self.target, low), high), now)
        if self.depths.known:
            self._needed = low
        return change

    def keep(self, now: float) -> None:
        """Hold the size. Time without a decision is no sign that fewer workers would do."""
        self._needed_at, self._needed = now, None
        self._recent_need.note(self.target, now)

    def decide(self, asked: int, now: float) -> Change | None:
        """Move the target towards what a strategy asked for."""
        asked = max(asked, self._floor, min(self._in_hand, self.target))
        if not self.depths.known:
            asked = max(asked, self.target)
        wanted = min(max(asked, self.least), self.most)
        self._needed = wanted
        self._recent_need.note(wanted, now)
        if wanted >= self.target:
            self._needed_at = now
        if wanted == self.target:
            if asked != wanted:
                self.skipped[Skip.AT_MAX if asked > wanted else Skip.AT_MIN] += 1
            return None
        size = self._up_to(wanted, now) if wanted > self.target else self._down_to(wanted, now)
        if size == self.target:
            return None
        return self._resize(size, f"{self.rules.strategy} asks for {asked}", now)

    def _up_to(self, wanted: int, now: float) -> int:
        limit = self.limit_up
        if not limit:
            return wanted
        if now < self._raised_at + limit.cooldown:
            self.skipped[Skip.COOLDOWN_UP] += 1
            return self.target
        self._raised_at = now
        return self._step(wanted, limit.step)

    def _down_to(self, wanted: int, now: float) -> int:
        limit = self.limit_down
        if now < self.cut_jobs.until or (limit and now < self._needed_at + limit.cooldown):
            size = self.target
        elif limit:
            return self._step(wanted, limit.step)
        else:
            size = min(self._recent_need.greatest(now), self.target)
        if size != wanted:
            self.skipped[Skip.COOLDOWN_DOWN] += 1
        return size

    def _step(self, wanted: int, step: int) -> int:
        size = min(max(wanted, self.target - step), self.target + step)
        if size != wanted:
            self.skipped[Skip.STEP_CAP] += 1
        return size

    def _blank(self) -> Load:
        depths = {queue: depth or 0 for queue, depth in self.depths.each.items()}
        return Load(
            self._lane,
            self.least,
            self.most,
            self.rules.batch_size,
            depths=depths,
            oldest_age=self.oldest_age,
        )

    @property
    def _in_hand(self) -> int:
        return self.meter.busy_now + self.replacements.pending

    @property
    def _floor(self) -> int:
        """Some workers create their own queue, so a missing one needs a worker as messages do."""
        return 1 if self.depths.believed or self.depths.missing else 0

    def _resize(self, size: int, reason: str, now: float) -> Change:
        change = Change(self.target, size, reason)
        self.scale_ups += size > self.target
        self.scale_downs += size < self.target
        if size > self.target:
            self._trend.grew(now)
            self._recent_need.note(size, now)
        self.target, self._needed_at = size, now
        return change
