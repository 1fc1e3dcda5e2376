"""Schedules' runs go first. They have slots of their own, and the pool makes room for them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from qagent.core.lane_type import CONSUMER
from qagent.core.memory.room import Room
from qagent.core.scheduling.model import LaneView, Snapshot, Start, Stop, Wait


class RunPlan(NamedTuple):
    starts: list[Start]
    waits: dict[str, Wait]
    stops: list[Stop]
    rest: Snapshot  # with the memory that is left for the pool


def plan_runs(snapshot: Snapshot) -> RunPlan:
    room, slots = snapshot.room, snapshot.policy.schedule_slots - snapshot.runs_going
    starts: list[Start] = []
    waits: dict[str, Wait] = {}
    short: LaneView | None = None  # the first that does not fit
    due = [lane for lane in snapshot.schedules if lane.wanted]
    for lane in sorted(due, key=lambda each: (-each.priority, each.last_run, each.order)):
        if len(starts) >= slots:
            waits[lane.name] = Wait.SCHEDULE_SLOT
        elif _shortfall(lane, room) <= 0 or not (starts or _may_get_room(snapshot, lane)):
            starts.append(Start(lane))
            room = room._replace(
                reserved=room.reserved + lane.need, imminent=room.imminent + lane.need
            )
        else:
            waits[lane.name], short = Wait.MEMORY, short or lane
    stops = list(_make_room(snapshot, short, _shortfall(short, room))) if short else []
    coming = [lane.least_need or 0 for lane in snapshot.schedules if lane.due_soon]
    if short and not snapshot.long_jobs:  # which must not keep every queue waiting too
        room = room._replace(reserved=room.reserved + short.need)
    return RunPlan(starts, waits, stops, replace(snapshot, room=room, aside=max(coming, default=0)))


def _shortfall(lane: LaneView, room: Room) -> float:
    """A run of unknown size starts on any room: nothing is stopped for a guess."""
    available = max(room.free, room.bearable)
    if not lane.least_need:
        return 0 if available > 0 else 1 - available
    return lane.least_need - (available - room.reserved)


def _may_get_room(snapshot: Snapshot, lane: LaneView) -> bool:
    """If not, it starts whatever it is expected to need, as it would under cron."""
    room = snapshot.room
    if max(room.free, room.bearable) <= 0 or snapshot.runs_going:
        return True
    if snapshot.giving_back or snapshot.long_jobs:
        return True
    return any(_make_room(snapshot, lane, _shortfall(lane, room)))


def _make_room(snapshot: Snapshot, lane: LaneView, shortfall: float) -> Iterator[Stop]:
    """Idle consumers go first. A busy lane loses its last worker only if the run then fits."""
    shortfall -= snapshot.giving_back
    workers = sorted(_donors(snapshot.lanes), key=lambda each: each[:3])
    if snapshot.long_jobs or sum(donor.need for *_, donor in workers) < shortfall:
        workers = [each for each in workers if not each[0]]
    for *_, donor in workers:
        if shortfall <= 0:
            return
        shortfall -= donor.need
        yield Stop(donor.name, f"{lane.name} needs the memory")


def _donors(lanes: Sequence[LaneView]) -> Iterator[tuple[bool, bool, int, LaneView]]:
    """For each worker above a minimum: is it a busy lane's last, is it busy, and its priority."""
    for lane in lanes:
        for nth in range(lane.workers - lane.least if lane.type is CONSUMER else 0):
            busy = nth >= lane.idle
            yield busy and nth == lane.workers - 1, busy, lane.priority, lane
