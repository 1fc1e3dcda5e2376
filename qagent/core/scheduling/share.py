"""Sharing free slots among lanes of equal rank."""

import heapq
from collections.abc import Sequence
from itertools import accumulate, chain, islice, repeat

from qagent.core.scheduling.model import LaneView

DIGITS = 9  # shortfalls that differ only beyond these are equal, and definition order decides


def ordered(lanes: Sequence[LaneView], free: int) -> list[LaneView]:
    """One entry per slot: each lane gets all it wants, in definition order."""
    in_order = sorted(lanes, key=lambda lane: lane.order)
    return list(islice(chain.from_iterable(repeat(lane, lane.wanted) for lane in in_order), free))


def weighted(lanes: Sequence[LaneView], free: int) -> list[LaneView]:
    """One entry per slot, bringing each lane towards n = w·N/Σw, with w = depth · weight.

    Running workers count towards a lane's share and are never taken away. The entries come with
    the lane furthest below its share first, so a caller that can start only some stays fair.
    """
    if len(lanes) < 2:  # nothing to share
        return ordered(lanes, free)
    weights = [(lane.depth or 1) * lane.weight for lane in lanes]
    slots = free + sum([lane.workers for lane in lanes])
    if slots * max(weights) < sum(weights):  # no lane's share comes to a whole worker
        return [lanes[i] for i in _heaviest_idle(lanes, weights, free)]
    return _by_shortfall(*_contenders(lanes, weights, slots), free)


def _by_shortfall(
    lanes: Sequence[LaneView], weights: Sequence[float], others: float, free: int
) -> list[LaneView]:
    running = [lane.workers for lane in lanes]
    caps = [lane.workers + lane.wanted for lane in lanes]
    level = _level(caps, weights, others, free + sum(running))
    # Always serving the largest shortfall is the largest remainder method, a slot at a time.
    shortfalls = [
        (round(running[i] - min(level * weights[i], caps[i]), DIGITS), lane.order, i, running[i])
        for i, lane in enumerate(lanes)
    ]
    heapq.heapify(shortfalls)
    turns: list[tuple[float, int, int]] = []
    while shortfalls and len(turns) < free:
        excess, order, i, workers = heapq.heappop(shortfalls)
        if workers < caps[i]:
            turns.append(((workers + 0.5) / weights[i], order, i))
            heapq.heappush(shortfalls, (round(excess + 1, DIGITS), order, i, workers + 1))
    return [lanes[i] for _, _, i in sorted(turns)]


def _contenders(
    lanes: Sequence[LaneView], weights: list[float], slots: int
) -> tuple[list[LaneView], list[float], float]:
    """The lanes that may get a slot, their weights, and the weight of all the others.

    Of the lanes with no worker, take the heaviest, one more than there are slots. Each of the rest
    has a smaller share than these, and of less than one worker, so no cap of theirs matters.
    """
    chosen = [i for i, lane in enumerate(lanes) if lane.workers]
    chosen += _heaviest_idle(lanes, weights, slots + 1)
    others = weights.copy()
    for i in chosen:
        others[i] = 0
    return [lanes[i] for i in chosen], [weights[i] for i in chosen], sum(others)


def _heaviest_idle(lanes: Sequence[LaneView], weights: list[float], most: int) -> list[int]:
    """The places of lanes with no worker, by weight and then in definition order."""
    # Not heapq.nsmallest: its key for each of thousands of lanes would double the time.
    heaviest: list[tuple[float, int, int]] = []
    lightest, its_order = 0.0, 0
    for i, lane in enumerate(lanes):
        weight = weights[i]
        if lane.workers or weight < lightest or (weight == lightest and lane.order >= its_order):
            continue
        heapq.heappush(heaviest, (weight, -lane.order, i))
        if len(heaviest) > most:
            lightest, _, dropped = heapq.heappop(heaviest)
            its_order = lanes[dropped].order
    return [i for _, _, i in sorted(heaviest, reverse=True)]


def _level(caps: Sequence[int], weights: Sequence[float], others: float, slots: int) -> float:
    """The workers per unit of weight, once the surplus of each capped lane is shared again."""
    by_fill = sorted(zip(caps, weights, strict=True), key=lambda lane: lane[0] / lane[1])
    # Summed from the far end: subtracting a huge weight would lose the small ones.
    remaining = list(accumulate((weight for _, weight in reversed(by_fill)), initial=others))
    for cap, weight in by_fill:
        level = slots / remaining.pop()
        if level * weight < cap:
            return level
        slots -= cap
    return float("inf")
