"""The settings that a lane's decisions depend on."""

from dataclasses import dataclass
from typing import Protocol

from qagent.core.lane_type import CONSUMER, LaneType

PATIENCE = 2.0  # with a waiting message, before it gets another worker


class Calendar(Protocol):
    """When a schedule is due, in Unix times. As text it is its expression and its zone."""

    def after(self, moment: float) -> float: ...

    def time_of_day(self, moment: float) -> str: ...

    def show(self, moment: float) -> str: ...


@dataclass(frozen=True, slots=True)
class Rules:
    """Most are keys of the lane's section or of [agent]."""

    type: LaneType
    least: int
    most: int
    pool_size: int
    fleet_size: int
    max_wait: float
    poll_interval: float
    autoscaler_interval: float
    priority: int
    stop_timeout: float | None
    late_after: float | None = None
    # Only schedules have these.
    calendar: Calendar | None = None
    runs_here: bool = True  # and not on another agent of the fleet
    overlap: str = "skip"
    catch_up: float = 0.0
    # Only tasks and consumers have these.
    batch_size: int = 1
    weight: float = 1.0
    stuck_after: float | None = None
    failure_limit: int = 0
    failure_window: float = 0.0
    backoff_base: float = 0.0
    backoff_max: float = 0.0
    # Only consumers have these.
    healthy_after: float = 0.0
    strategy: str = "backlog"
    target: float = 1.0
    scale_up_threshold: float | None = None
    scale_down_threshold: float | None = None
    target_wait: float | None = None
    smoothing_window: float = 0.0
    scale_up_cooldown: float | None = None
    scale_down_cooldown: float | None = None
    scale_up_step: int | None = None
    scale_down_step: int | None = None

    @property
    def patience(self) -> float:
        return min(PATIENCE, self.autoscaler_interval, self.target_wait or PATIENCE)

    @property
    def autoscaled(self) -> bool:
        return self.type is CONSUMER and self.least < self.most
