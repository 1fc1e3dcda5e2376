"""Steps and cooldowns, and the lanes that they apply to."""

from typing import NamedTuple, Protocol

# These say at once how many workers a backlog needs. The others find out by trying.
DIRECT_STRATEGIES = ("backlog", "latency")


class StepRules(Protocol):
    @property
    def strategy(self) -> str: ...
    @property
    def scale_up_cooldown(self) -> float | None: ...
    @property
    def scale_down_cooldown(self) -> float | None: ...
    @property
    def scale_up_step(self) -> int | None: ...
    @property
    def scale_down_step(self) -> int | None: ...


class StepLimit(NamedTuple):
    step: int
    cooldown: float


UP = StepLimit(step=2, cooldown=30.0)
DOWN = StepLimit(step=1, cooldown=300.0)


def limit_up(rules: StepRules) -> StepLimit | None:
    """None if the lane grows straight to what it needs."""
    return _limit(rules.strategy, rules.scale_up_step, rules.scale_up_cooldown, UP)


def limit_down(rules: StepRules) -> StepLimit | None:
    """None if the lane shrinks to its recent need."""
    return _limit(rules.strategy, rules.scale_down_step, rules.scale_down_cooldown, DOWN)


def _limit(
    strategy: str, step: int | None, cooldown: float | None, usual: StepLimit
) -> StepLimit | None:
    if strategy in DIRECT_STRATEGIES and step is None and cooldown is None:
        return None
    return StepLimit(step or usual.step, usual.cooldown if cooldown is None else cooldown)
