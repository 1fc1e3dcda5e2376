"""Which of the allocated starts fit in memory."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from qagent.core.lane_type import CONSUMER, TASK
from qagent.core.memory.room import Room
from qagent.core.scheduling.allocate import after, below_minimum, past_max_wait
from qagent.core.scheduling.model import LaneView, Snapshot, Start

Allocator = Callable[[Sequence[LaneView], int], list[Start]]


def admit(
    snapshot: Snapshot, lanes: Sequence[LaneView], slots: int, allocator: Allocator, now: float
) -> list[Start]:
    """At most `slots` starts. A slot whose lane does not fit goes to one that does."""
    room = snapshot.room
    most = slots * max([lane.need for lane in lanes], default=0)
    if room.free > 0 and room.headroom - snapshot.aside >= most:
        return allocator(lanes, slots)
    claimant = _claimant(snapshot, lanes, now)
    starts = _owed(lanes, room)[:slots]
    if room.free > 0:
        starts = _above_the_buffer(snapshot, lanes, starts, slots, claimant, allocator, now)
    return starts + _first_workers(room, lanes, starts, slots, claimant, allocator)


def _above_the_buffer(
    snapshot: Snapshot,
    lanes: Sequence[LaneView],
    starts: list[Start],
    slots: int,
    claimant: LaneView | None,
    allocator: Allocator,
    now: float,
) -> list[Start]:
    """`starts`, and the further ones that fit in the free memory."""
    headroom = snapshot.room.headroom
    if not starts and snapshot.newest_task is None and not snapshot.room.crowded:
        starts = _overdraft(lanes, headroom, claimant, allocator)
    taken = starts
    while True:
        headroom -= sum(start.lane.need for start in taken)
        lanes = after(lanes, (start.lane for start in taken))
        if claimant and any(start.lane.name == claimant.name for start in taken):
            claimant = None
        aside = _set_aside(snapshot, lanes, headroom, claimant, now)
        able = [lane for lane in lanes if lane.need + aside(lane) <= headroom]
        if len(starts) >= slots or not able:
            return starts
        offered = allocator(able, slots - len(starts))
        # Shares are worked out anew for fewer slots, or the lanes offered last would get none.
        while 0 < len(taken := _while_fitting(offered, headroom, aside)) < len(offered):
            offered = allocator(able, len(taken))
        if not taken:
            return starts
        starts = starts + taken


def _owed(lanes: Sequence[LaneView], room: Room) -> list[Start]:
    """A minimum does not wait for memory that others may never use."""
    free, starts = max(room.free, room.bearable) - room.imminent, []
    for lane in below_minimum(lanes):
        if free > 0 and _least_need(lane) <= free:
            free -= _least_need(lane)
            starts.append(Start(lane, owed=True))
    return starts


def _first_workers(
    room: Room,
    lanes: Sequence[LaneView],
    starts: Sequence[Start],
    slots: int,
    claimant: LaneView | None,
    allocator: Allocator,
) -> list[Start]:
    """Unless the buffer is strict, a lane with work gets one worker if the host can bear it."""
    left = room.bearable - room.reserved - sum(start.lane.need for start in starts)
    if left <= 0 or len(starts) >= slots:
        return []
    waiting = [lane for lane in after(lanes, (start.lane for start in starts)) if not lane.workers]
    firsts: list[Start] = []
    if claimant and any(lane.name == claimant.name for lane in waiting):
        waiting = [lane for lane in waiting if lane.name != claimant.name]
        if _least_need(claimant) <= left:
            firsts = allocator([claimant], 1)
        left -= claimant.need
    able = [replace(lane, wanted=1) for lane in waiting if _least_need(lane) <= left]
    for start in allocator(able, slots - len(starts) - len(firsts)) if able else ():
        if _least_need(start.lane) <= left:
            left -= start.lane.need
            firsts.append(start)
    return firsts


def _least_need(lane: LaneView) -> int:
    return lane.need if lane.least_need is None else lane.least_need


def _while_fitting(
    offered: Iterable[Start], headroom: float, aside: Callable[[LaneView], int]
) -> list[Start]:
    taken = []
    for start in offered:
        if (headroom := headroom - start.lane.need) < aside(start.lane):
            break
        taken.append(start)
    return taken


def _overdraft(
    lanes: Sequence[LaneView], headroom: float, claimant: LaneView | None, allocator: Allocator
) -> list[Start]:
    """No task will end and make room, so one worker may start whatever it is expected to need."""
    if claimant and claimant.need > headroom:
        return allocator([claimant], 1)
    # Consumers never end, so they overdraw only once each and only while nothing is overdrawn.
    able = [
        lane
        for lane in lanes
        if lane.need <= headroom or lane.type is TASK or (headroom > 0 and not lane.workers)
    ]
    return allocator(able, 1) if able else []


def _claimant(snapshot: Snapshot, lanes: Sequence[LaneView], now: float) -> LaneView | None:
    """The overdue lane for which memory is left to gather, though not behind an endless task."""
    newest_task, policy, room = snapshot.newest_task, snapshot.policy, snapshot.room
    of_tasks = 0 if newest_task is None else _of_tasks(snapshot.lanes)
    for lane in past_max_wait(lanes, policy, now):
        if room.crowded and _least_need(lane) > room.bearable - room.reserved + of_tasks:
            continue
        if lane.type is CONSUMER and room.headroom + of_tasks <= 0:
            continue
        waited = now - (now if lane.waiting_since is None else lane.waiting_since)
        stuck = newest_task is not None and now - newest_task >= max(policy.max_wait, waited / 2)
        return None if stuck and lane.need > room.headroom else lane
    return None


def _set_aside(
    snapshot: Snapshot,
    lanes: Sequence[LaneView],
    headroom: float,
    claimant: LaneView | None,
    now: float,
) -> Callable[[LaneView], int]:
    """What a lane must leave unused, so that small workers do not crowd out a larger one."""
    overdue_since = now - snapshot.policy.max_wait
    senior = None
    if large := [lane for lane in lanes if lane.need > headroom]:
        top = max(large, key=lambda lane: (lane.priority, -lane.need))
        juniors = (lane for lane in snapshot.lanes if lane.priority < top.priority)
        if top.need <= headroom + _of_tasks(juniors):  # or holding them back would gain nothing
            senior = top

    def aside(lane: LaneView) -> int:
        if lane.workers < lane.least or (claimant and lane.name == claimant.name):
            return 0
        overdue = lane.waiting_since is not None and lane.waiting_since <= overdue_since
        for_a_run = snapshot.aside if lane.workers else 0
        if senior and lane.priority < senior.priority and not overdue:
            return senior.need + for_a_run
        return (claimant.need if claimant else 0) + for_a_run

    return aside


def _of_tasks(lanes: Iterable[LaneView]) -> int:
    """What these lanes' tasks will give back as they end."""
    return sum(lane.need * lane.workers for lane in lanes if lane.type is TASK)
