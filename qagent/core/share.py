"""Sharing free slots among lanes of equal rank."""

from collections.abc import Sequence
from itertools import chain, islice, repeat

from qagent.core.model import LaneView


def ordered(lanes: Sequence[LaneView], free: int) -> list[LaneView]:
    """One entry per slot: each lane gets all it wants, in definition order."""
    in_order = sorted(lanes, key=lambda lane: lane.order)
    return list(islice(chain.from_iterable(repeat(lane, lane.wanted) for lane in in_order), free))


def weighted(lanes: Sequence[LaneView], free: int) -> list[LaneView]:
    """One entry per slot, bringing each lane towards n = w·N/Σw, with w = depth · weight.

    Running workers count towards a lane's share and are never taken away. The entries come with
    the lane furthest below its share first, so a caller that can start only some stays fair.
    """
    weights = [max(lane.depth, 1) * lane.weight for lane in lanes]
    level = _level(lanes, weights, free)
    exact = [
        min(max(level * weight - lane.workers, 0), lane.wanted)
        for lane, weight in zip(lanes, weights, strict=True)
    ]
    counts = [int(share) for share in exact]
    by_remainder = sorted(
        range(len(lanes)), key=lambda i: (round(counts[i] - exact[i], 9), lanes[i].order)
    )
    left = free - sum(counts)
    while left > 0 and by_remainder:
        by_remainder = [i for i in by_remainder if counts[i] < lanes[i].wanted]
        for i in by_remainder[:left]:
            counts[i] += 1
        left -= len(by_remainder)
    turns = sorted(
        ((lanes[i].workers + n + 0.5) / weights[i], lanes[i].order, i)
        for i, slots in enumerate(counts)
        for n in range(slots)
    )
    return [lanes[i] for _, _, i in turns[:free]]


def _level(lanes: Sequence[LaneView], weights: Sequence[float], free: int) -> float:
    """The workers per unit of weight at which exactly `free` slots are handed out.

    As the level rises, a lane starts to take slots once its share passes its running workers and
    stops once it has all it wants. That shares a capped lane's surplus again in one sweep.
    """
    changes = []
    for lane, weight in zip(lanes, weights, strict=True):
        changes.append((lane.workers / weight, weight))
        changes.append(((lane.workers + lane.wanted) / weight, -weight))
    changes.sort()
    level = given = rate = 0.0
    for at, change in changes:
        step = rate * (at - level)
        if rate > 0 and given + step >= free:
            return level + (free - given) / rate
        level, given, rate = at, given + step, rate + change
    return level
