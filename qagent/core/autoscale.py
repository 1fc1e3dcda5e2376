"""A consumer's target size: its strategy's answer, after limits, steps and cooldowns."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple, Protocol

from qagent.core.backoff import NEVER, doubling
from qagent.core.depths import Depths
from qagent.core.meter import Meter, Sample
from qagent.core.reading import Reading
from qagent.core.strategies import BUILT_IN, Aims, Load

REAPPEARS_WITHIN = 2  # readings of each queue after the exit of a worker that held a message
LEAST_HOLD = 1.0
MOST_HOLD = 86_400.0


class Rules(Aims, Protocol):
    @property
    def strategy(self) -> str: ...
    @property
    def batch_size(self) -> int: ...
    @property
    def smoothing_window(self) -> float: ...
    @property
    def scale_up_cooldown(self) -> float: ...
    @property
    def scale_down_cooldown(self) -> float: ...
    @property
    def scale_up_step(self) -> int: ...
    @property
    def scale_down_step(self) -> int: ...


class Skip(StrEnum):
    """Why a tick did not give a strategy all that it asked for."""

    COOLDOWN_UP = "cooldown_up"
    COOLDOWN_DOWN = "cooldown_down"
    STEP_CAP = "step_cap"
    AT_MIN = "at_min"
    AT_MAX = "at_max"


class Change(NamedTuple):
    before: int
    after: int
    reason: str
    hold: float = 0.0  # for how long the lane will not shrink


class Autoscaler:
    def __init__(
        self, lane: str, queues: Iterable[str], least: int, most: int, rules: Rules, now: float
    ) -> None:
        self.depths = Depths(queues)
        self.meter = Meter(now)
        self.target = least
        self.scale_ups = self.scale_downs = 0
        self.skipped: Counter[str] = Counter()
        self._lane = lane
        self._needed_at = now
        self._raised_at = self._held_until = self._suspect_since = NEVER
        self._suspect_readings = self._cuts = 0
        self.configure(least, most, rules)

    def configure(self, least: int, most: int, rules: Rules) -> None:
        self.least, self.most, self.rules = least, most, rules
        self.target = most if rules.strategy == "fixed" else min(max(self.target, least), most)

    def observe(self, queue: str, reading: Reading, now: float) -> Change | None:
        """Take a reading. Waking from zero waits for no tick."""
        self.depths.observe(queue, reading)
        self.meter.saw(self.depths.believed, now)
        if self._suspect_readings:
            if self._floor:
                return self._hold(now)
            self._suspect_readings -= reading.asked >= self._suspect_since
            if not self._suspect_readings:
                self._cuts = 0
        if self.target or not self._floor or not self.most:
            return None
        self.meter.restart(now)
        return self._resize(1, "messages wait" if self.depths.ready else "a queue is missing", now)

    def may_have_cut_a_job(self, now: float) -> None:
        """A worker that was stopped on empty queues has ended, perhaps holding a message."""
        self._suspect_since = now
        self._suspect_readings = REAPPEARS_WITHIN * len(self.depths.each)

    def sample(self, now: float) -> Sample | None:
        """Begin a tick. There is nothing to decide on while no depth is known."""
        depths = {queue: depth or 0 for queue, depth in self.depths.each.items()}
        blank = Load(self._lane, self.least, self.most, self.rules.batch_size, depths=depths)
        sample = self.meter.sample(blank, self.rules.smoothing_window, now)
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
        return self.decide(min(max(self.target, low), high), now)

    def keep(self, now: float) -> None:
        """Hold the size. Time without a decision is no sign that fewer workers would do."""
        self._needed_at = now

    def decide(self, asked: int, now: float) -> Change | None:
        """Move the target towards what a strategy asked for."""
        asked = max(asked, self._floor, min(self.meter.busy_now, self.target))
        if not self.depths.known:
            asked = max(asked, self.target)
        wanted = min(max(asked, self.least), self.most)
        if wanted >= self.target:
            self.keep(now)
        if wanted == self.target:
            if asked != wanted:
                self.skipped[Skip.AT_MAX if asked > wanted else Skip.AT_MIN] += 1
            return None
        rules, up = self.rules, wanted > self.target
        if up and now < self._raised_at + rules.scale_up_cooldown:
            self.skipped[Skip.COOLDOWN_UP] += 1
            return None
        if not up and now < max(self._needed_at + rules.scale_down_cooldown, self._held_until):
            self.skipped[Skip.COOLDOWN_DOWN] += 1
            return None
        size = min(
            max(wanted, self.target - rules.scale_down_step), self.target + rules.scale_up_step
        )
        if size != wanted:
            self.skipped[Skip.STEP_CAP] += 1
        if up:
            self._raised_at = now
        return self._resize(size, f"{rules.strategy} asks for {asked}", now)

    @property
    def _floor(self) -> int:
        """Some workers create their own queue, so a missing one needs a worker as messages do."""
        return 1 if self.depths.believed or self.depths.missing else 0

    def _hold(self, now: float) -> Change:
        """Each job cut short doubles the time that the next try gets, so every job ends at last."""
        self._suspect_readings = 0
        self._cuts += 1
        hold = doubling(2 * max(self.rules.scale_down_cooldown, LEAST_HOLD), MOST_HOLD, self._cuts)
        self._held_until = now + hold
        reason = "work came back as a stopped worker ended"
        return self._resize(max(self.target, min(1, self.most)), reason, now)._replace(hold=hold)

    def _resize(self, size: int, reason: str, now: float) -> Change:
        change = Change(self.target, size, reason)
        self.scale_ups += size > self.target
        self.scale_downs += size < self.target
        self.target = size
        self.keep(now)
        return change
