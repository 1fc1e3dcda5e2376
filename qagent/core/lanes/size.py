"""How many workers a lane aims at.

A lane needs a worker for each batch that is ready or in hand. A consumer gets its first at once,
and more when a message has waited for 2 s. It keeps a size for a while after it last needed it.
Steps and cooldowns, where they apply, only limit how fast the target follows.
"""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from qagent.core.lanes.evidence import Estimate
from qagent.core.lanes.rules import Rules
from qagent.core.times import LONG_AGO

# An idle worker stays for this many times the wait that starting it anew would cost, within bounds.
STAY_STARTS, LEAST_STAY, MOST_STAY = 20, 10.0, 120.0
# Those that are only presumed idle go one by one between these, so that any need shows in time.
FIRST_PRESUMED, LAST_PRESUMED = 60.0, 110.0
# These say at once how many workers a backlog needs. The others find out by trying, in steps.
DIRECT = ("backlog", "latency", "fixed")


class Limit(NamedTuple):
    step: int
    cooldown: float


UP, DOWN = Limit(step=2, cooldown=30.0), Limit(step=1, cooldown=300.0)


class Skip(StrEnum):
    """Why a lane did not get all that its strategy asked for."""

    COOLDOWN_UP = "cooldown_up"
    COOLDOWN_DOWN = "cooldown_down"  # scale_down_cooldown, or an idle worker's stay
    STEP_CAP = "step_cap"  # scale_up_step or scale_down_step
    AT_MIN = "at_min"
    AT_MAX = "at_max"


@dataclass(slots=True)
class Sizing:
    target: int = 0
    needed: int = 0  # now, whatever the stays and the limits
    needed_at: list[float] = field(default_factory=list)  # for each worker of the target
    raised_at: float = LONG_AGO
    lowered_at: float = LONG_AGO
    ups: int = 0
    downs: int = 0
    skipped: Counter[str] = field(default_factory=Counter)

    def set(self, target: int, now: float) -> None:
        self.needed_at = (self.needed_at + [now] * target)[:target]
        self.target = target


def batches(messages: int, rules: Rules) -> int:
    return -(-messages // rules.batch_size)


def backlog(seen: Estimate, rules: Rules) -> int:
    """A late message asks for one worker more than are busy, whatever `batch_size` is."""
    return max(batches(seen.ready + seen.busy, rules), seen.busy + has_waited(seen, rules))


def has_waited(seen: Estimate, rules: Rules) -> bool:
    return seen.ready > 0 and seen.oldest_wait >= rules.patience


def follow(
    size: Sizing, rules: Rules, seen: Estimate, boot: float, may_grow: bool, now: float
) -> tuple[int, Skip | None]:
    """The next target for `size.needed`, and why it falls short of that, if it does."""
    needed, target = size.needed, size.target
    size.needed_at[:needed] = [now] * min(needed, target)
    if needed > target:
        return _grow(size, rules, now) if target and may_grow else (target or 1, None)
    return _shrink(size, rules, seen.sure, boot, now) if needed < target else (target, None)


def _grow(size: Sizing, rules: Rules, now: float) -> tuple[int, Skip | None]:
    if not (limit := _limit(rules, rules.scale_up_step, rules.scale_up_cooldown, UP)):
        return size.needed, None
    if now < size.raised_at + max(limit.cooldown, rules.autoscaler_interval):
        return size.target, Skip.COOLDOWN_UP
    size.raised_at, target = now, min(size.needed, size.target + limit.step)
    return target, Skip.STEP_CAP if target < size.needed else None


def _shrink(
    size: Sizing, rules: Rules, sure: bool, boot: float, now: float
) -> tuple[int, Skip | None]:
    if not (limit := _limit(rules, rules.scale_down_step, rules.scale_down_cooldown, DOWN)):
        stays = (now < at + _stay(nth, rules, sure, boot) for nth, at in enumerate(size.needed_at))
        target = max(sum(stays), size.needed)
        return target, Skip.COOLDOWN_DOWN if target > size.needed else None
    pause = max(limit.cooldown, rules.autoscaler_interval)
    if now < max(size.needed_at[-1] + limit.cooldown, size.lowered_at + pause):
        return size.target, Skip.COOLDOWN_DOWN
    size.lowered_at, target = now, max(size.needed, size.target - limit.step)
    return target, Skip.STEP_CAP if target > size.needed else None


def _stay(nth: int, rules: Rules, sure: bool, boot: float) -> float:
    cost = boot + rules.patience * (nth > 0)  # only the first starts at once
    presumed = LAST_PRESUMED - (LAST_PRESUMED - FIRST_PRESUMED) * nth / rules.most
    return min(max(STAY_STARTS * cost, LEAST_STAY if sure else presumed), MOST_STAY)


def _limit(rules: Rules, step: int | None, cooldown: float | None, usual: Limit) -> Limit | None:
    if rules.strategy in DIRECT and step is None and cooldown is None:
        return None
    return Limit(step or usual.step, usual.cooldown if cooldown is None else cooldown)
