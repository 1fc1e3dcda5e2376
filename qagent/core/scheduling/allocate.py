"""Who gets the free slots."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice
from operator import attrgetter

from qagent.core.scheduling import share
from qagent.core.scheduling.model import LaneView, Policy, Start


def allocate(
    lanes: Sequence[LaneView],
    free: int,
    policy: Policy,
    score: Callable[[LaneView], int],
    overdue_turn: bool,
    now: float,
) -> list[Start]:
    """At most `free` starts, the most deserving first."""
    owed = below_minimum(lanes)[:free]
    lanes, free = after(lanes, owed), free - len(owed)
    since = now - policy.max_wait
    timely = (lane for lane in lanes if lane.waiting_since is None or lane.waiting_since > since)
    others = sum([lane.wanted for lane in islice(timely, free)])  # any more make no difference
    # Overdue lanes take every second slot, and any that the others have no use for.
    overdue = past_max_wait(lanes, policy, now, max((free + overdue_turn) // 2, free - others))
    rest = by_rank(after(lanes, overdue), free - len(overdue), policy, score)
    offset = 0 if overdue_turn else 1
    turns = [(2 * n + offset, Start(lane, overdue=True)) for n, lane in enumerate(overdue)]
    turns += [(2 * n + 1 - offset, Start(lane)) for n, lane in enumerate(rest)]
    turns.sort(key=lambda turn: turn[0])
    return [Start(lane, owed=True) for lane in owed] + [start for _, start in turns]


def below_minimum(lanes: Iterable[LaneView]) -> list[LaneView]:
    """One entry per worker owed. Every lane gets its first before any gets its second."""
    owed = [
        (have, -lane.priority, lane.order, lane)
        for lane in lanes
        if lane.workers < lane.least
        for have in range(lane.workers, min(lane.least, lane.workers + lane.wanted))
    ]
    return [entry[-1] for entry in sorted(owed)]


def past_max_wait(
    lanes: Sequence[LaneView], policy: Policy, now: float, most: int | None = None
) -> list[LaneView]:
    """Lanes that have had work and no worker for `max_wait`, the longest waiting first."""
    if most == 0:
        return []
    since = now - policy.max_wait
    late = [
        lane for lane in lanes if lane.waiting_since is not None and lane.waiting_since <= since
    ]
    longest = attrgetter("waiting_since", "order")
    return heapq.nsmallest(len(late) if most is None else most, late, key=longest)


def by_rank(
    lanes: Sequence[LaneView], free: int, policy: Policy, score: Callable[[LaneView], int]
) -> list[LaneView]:
    """One entry per slot: by priority, then full batches, then `prefer`, then by sharing."""
    divide = share.ordered if policy.ordered else share.weighted
    ranks = _ranks(lanes, score if policy.prefer else None)
    slots: list[LaneView] = []
    while len(slots) < free and (rank := next(ranks, None)) is not None:
        slots += divide(rank, free - len(slots))
    return slots


def _ranks(
    lanes: Sequence[LaneView], score: Callable[[LaneView], int] | None
) -> Iterator[list[LaneView]]:
    """The highest first. Each is found when asked for, since the first usually takes every slot."""
    for priority in sorted({lane.priority for lane in lanes}, reverse=True):
        for full in (True, False):
            rank = [
                lane
                for lane in lanes
                if lane.priority == priority and (lane.depth >= lane.batch_size) is full
            ]
            if score:
                rank.sort(key=score, reverse=True)
                yield from (list(equal) for _, equal in groupby(rank, score))
            else:
                yield rank


def after(lanes: Sequence[LaneView], started: Iterable[LaneView]) -> Sequence[LaneView]:
    """The lanes that still want workers once each entry of `started` has got one."""
    given: dict[str, int] = {}
    for lane in started:
        given[lane.name] = given.get(lane.name, 0) + 1
    if not given:
        return lanes
    return [
        _with_more(lane, given[lane.name]) if lane.name in given else lane
        for lane in lanes
        if lane.name not in given or lane.wanted > given[lane.name]
    ]


def _with_more(lane: LaneView, workers: int) -> LaneView:
    return replace(
        lane, workers=lane.workers + workers, wanted=lane.wanted - workers, waiting_since=None
    )
