"""Which of the allocated starts fit in memory."""

from collections.abc import Callable, Sequence

from qagent.core.allocate import after, past_max_wait
from qagent.core.model import LaneView, Snapshot, Start

Allocator = Callable[[Sequence[LaneView], int], list[Start]]


def admit(
    snapshot: Snapshot, lanes: Sequence[LaneView], slots: int, allocator: Allocator, now: float
) -> list[Start]:
    """At most `slots` starts. A slot whose lane does not fit goes to one that does."""
    headroom = snapshot.room.headroom
    if headroom <= 0:
        return []
    starts: list[Start] = []
    if large := _large_and_overdue(snapshot, lanes, now):
        if snapshot.newest_task is None:
            return [Start(large, overdue=True)]
        if _worth_waiting(snapshot, large, snapshot.newest_task, now):
            return []
    if snapshot.newest_task is None and any(lane.need > headroom for lane in lanes):
        # Nothing will end and make room, so one may start whatever it is expected to need.
        starts = allocator([each for each in lanes if each.need <= headroom or not each.workers], 1)
        headroom -= sum(start.lane.need for start in starts)
        lanes = after(lanes, (start.lane for start in starts))
    while len(starts) < slots and (lanes := [lane for lane in lanes if lane.need <= headroom]):
        offered = allocator(lanes, slots - len(starts))
        taken = []
        for start in offered:
            if start.lane.need > headroom:
                break
            headroom -= start.lane.need
            taken.append(start)
        starts += taken
        if len(taken) == len(offered):
            break
        lanes = after(lanes, (start.lane for start in taken))
    return starts


def _large_and_overdue(
    snapshot: Snapshot, lanes: Sequence[LaneView], now: float
) -> LaneView | None:
    large = (lane for lane in lanes if lane.need > snapshot.room.headroom)
    return next(iter(past_max_wait(large, snapshot.policy, now)), None)


def _worth_waiting(snapshot: Snapshot, lane: LaneView, newest_task: float, now: float) -> bool:
    """Small workers hold off so that memory can gather, but not behind a task that never ends."""
    waited = now - (now if lane.waiting_since is None else lane.waiting_since)
    return now - newest_task < max(snapshot.policy.max_wait, waited / 2)
