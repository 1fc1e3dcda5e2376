"""Sharing free slots among lanes of equal rank."""

import heapq
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain, count, islice, repeat
from operator import truediv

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
    if not lanes:
        return []
    weights = [(lane.depth or 1) * lane.weight for lane in lanes]
    running = [lane.workers for lane in lanes]
    caps = [lane.workers + lane.wanted for lane in lanes]
    level = _level(caps, weights, free + sum(running))
    excesses = [
        workers - (share if (share := level * weight) < cap else cap)
        for workers, weight, cap in zip(running, weights, caps, strict=True)
    ]
    # Always serving the largest shortfall is the largest remainder method, a slot at a time.
    shortfalls = [
        (round(excesses[i], DIGITS), lanes[i].order, i, running[i])
        for i in _contenders(lanes, excesses, free)
    ]
    heapq.heapify(shortfalls)
    turns: list[tuple[float, int, int]] = []
    while shortfalls and len(turns) < free:
        excess, order, i, workers = heapq.heappop(shortfalls)
        if workers < caps[i]:
            turns.append(((workers + 0.5) / weights[i], order, i))
            heapq.heappush(shortfalls, (round(excess + 1, DIGITS), order, i, workers + 1))
    return [lanes[i] for _, _, i in sorted(turns)]


def _contenders(lanes: Sequence[LaneView], excesses: Sequence[float], free: int) -> Iterable[int]:
    """The places of the `free` lanes that are furthest below their shares. No other gets a slot."""
    if len(lanes) <= free:
        return range(len(lanes))
    rounded = {excess: round(excess, DIGITS) for excess in set(excesses)}
    ranked = zip(map(rounded.get, excesses), [lane.order for lane in lanes], count(), strict=False)
    return [i for _, _, i in heapq.nsmallest(free, ranked)]


def _level(caps: Sequence[int], weights: Sequence[float], slots: int) -> float:
    """The workers per unit of weight, once the surplus of each capped lane is shared again."""
    if (level := slots / sum(weights)) < min(map(truediv, caps, weights)):
        return level
    by_fill = sorted(zip(caps, weights, strict=True), key=lambda lane: lane[0] / lane[1])
    # Summed from the far end: subtracting a huge weight would lose the small ones.
    remaining = list(accumulate(weight for _, weight in reversed(by_fill)))
    for cap, weight in by_fill:
        level = slots / remaining.pop()
        if level * weight < cap:
            return level
        slots -= cap
    return float("inf")
