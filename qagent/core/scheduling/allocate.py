"""Who gets the free slots."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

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
    overdue = past_max_wait(lanes, policy, now)
    late = {lane.name for lane in overdue}
    others = sum(lane.wanted for lane in lanes if lane.name not in late)
    # Overdue lanes take every second slot, and any that the others have no use for.
    overdue = overdue[: max((free + overdue_turn) // 2, free - others)]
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


def past_max_wait(lanes: Iterable[LaneView], policy: Policy, now: float) -> list[LaneView]:
    """Lanes that have had work and no worker for `max_wait`, the longest waiting first."""
    since = now - policy.max_wait
    late = [
        lane for lane in lanes if lane.waiting_since is not None and lane.waiting_since <= since
    ]
    return sorted(late, key=lambda lane: (lane.waiting_since, lane.order))


def by_rank(
    lanes: Iterable[LaneView], free: int, policy: Policy, score: Callable[[LaneView], int]
) -> list[LaneView]:
    """One entry per slot: by priority, then full batches, then `prefer`, then by sharing."""
    ranks: dict[tuple[int, bool, int], list[LaneView]] = defaultdict(list)
    for lane in lanes:
        ranks[lane.priority, lane.depth >= lane.batch_size, score(lane)].append(lane)
    divide = share.ordered if policy.ordered else share.weighted
    slots: list[LaneView] = []
    for rank in sorted(ranks, reverse=True):
        if len(slots) >= free:
            break
        slots += divide(ranks[rank], free - len(slots))
    return slots


def after(lanes: Sequence[LaneView], started: Iterable[LaneView]) -> Sequence[LaneView]:
    """The lanes that still want workers once each entry of `started` has got one."""
    given = Counter(lane.name for lane in started)
    if not given:
        return lanes
    return [
        lane._replace(workers=lane.workers + n, wanted=lane.wanted - n, waiting_since=None)
        if (n := given.get(lane.name, 0))
        else lane
        for lane in lanes
        if lane.wanted > given.get(lane.name, 0)
    ]
