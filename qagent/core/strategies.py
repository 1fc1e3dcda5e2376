"""How many workers a consumer needs. Limits, steps and cooldowns are applied afterwards."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol


@dataclass(frozen=True)
class Load:
    """All that a strategy is told. This is the public interface of `strategy = module:callable`."""

    lane: str
    min: int
    max: int
    batch_size: int = 1
    depth: int = 0  # messages waiting in all the queues
    depths: Mapping[str, int] = field(default_factory=dict)
    workers: int = 0  # without those that were asked to stop
    busy: float = 0.0  # workers, on average
    idle: float = 0.0
    throughput: float = 0.0  # messages a second
    arrivals: float = 0.0
    service_time: float | None = None  # seconds of one worker's time for one message
    reporting: bool = False  # without events `busy` is an estimate, and nothing else is measured
    oldest_age: float | None = None  # the seconds that the oldest has waited, if the source tells


Strategy = Callable[[Load], int]


class Aims(Protocol):
    @property
    def target(self) -> float: ...
    @property
    def scale_up_threshold(self) -> float | None: ...
    @property
    def scale_down_threshold(self) -> float | None: ...
    @property
    def target_wait(self) -> float | None: ...


def backlog(load: Load, aims: Aims) -> int:
    """A worker for each batch, waiting or in hand, and never fewer than are busy."""
    in_hand = load.busy if load.reporting else 0.0
    return max(_whole((load.depth + in_hand) / load.batch_size), _whole(load.busy))


def utilization(load: Load, aims: Aims) -> int:
    low, high = aims.scale_down_threshold, aims.scale_up_threshold
    if low is None or high is None:
        return _whole(load.busy / aims.target)
    if load.busy and low * load.workers <= load.busy <= high * load.workers:
        return load.workers
    # Aiming at the middle keeps one change from causing the opposite one.
    return _whole(load.busy / ((low + high) / 2))


def latency(load: Load, aims: Aims) -> int:
    """Enough for a message to wait at most `target_wait`, both now and in the long run."""
    most, age = backlog(load, aims), load.oldest_age
    if not aims.target_wait:
        return most
    if not load.service_time:  # then only the age shows whether the workers keep up
        in_time = age is not None and age < aims.target_wait / 2
        return min(most, max(load.workers, 1)) if in_time else most
    patience = aims.target_wait / load.service_time  # in service times
    offered = load.arrivals * load.service_time
    planned = max(_whole(load.depth / patience), _erlang(offered, patience, load.max + 1))
    # Messages that are late already show by how much the measured rates are off.
    return max(planned, min(_whole(planned * (age or 0) / aims.target_wait), most))


def fixed(load: Load, aims: Aims) -> int:
    return load.max


BUILT_IN: dict[str, Callable[[Load, Aims], int]] = {
    strategy.__name__: strategy for strategy in (backlog, utilization, latency, fixed)
}


def _erlang(offered: float, patience: float, most: int) -> int:
    """The fewest servers, up to `most`, whose mean wait in an M/M/n queue is within `patience`."""
    if not offered:
        return 0
    blocked = 1.0  # Erlang B, by its recurrence
    for servers in range(1, most):
        blocked = offered * blocked / (servers + offered * blocked)
        if servers > offered:
            queued = servers * blocked / (servers - offered * (1 - blocked))  # Erlang C
            if queued / (servers - offered) <= patience:
                return servers
    return most


def _whole(workers: float) -> int:
    """Rounded up, though not for an error of floating point: 2.1 / 0.7 is 3."""
    return math.ceil(workers - 1e-6)
