"""Taking slots back from consumers, which unlike tasks never end by themselves.

Idle workers give way at once, to any lane. Others give way to a lane that is below its minimum or
past `max_wait`, and now and then to one that is owed a greater share.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from qagent.core.lane_type import CONSUMER
from qagent.core.scheduling.allocate import after, below_minimum, by_rank, past_max_wait
from qagent.core.scheduling.model import LaneView, Snapshot, Stop
from qagent.core.scheduling.prefer import scorer

# A running worker counts for this much more than a new one, or depths that waver around an even
# split would pass it to and fro.
INCUMBENCY = 1.5
MOST_MOVES = 32  # in one round
SHED_INTERVAL = 1.0

Donors = dict[str, LaneView]  # as they will be, after the stops so far


def reclaim(snapshot: Snapshot, unserved: Sequence[LaneView], now: float) -> list[Stop]:
    """The workers to stop for lanes that want slots, beyond those that will come free anyway."""
    policy = snapshot.policy
    donors = {
        each.name: each for each in snapshot.lanes if each.type is CONSUMER and _above_least(each)
    }
    if not donors:
        return []
    claimants = [
        lane if claim == lane.wanted else replace(lane, wanted=claim)
        for lane in unserved
        if (claim := _claim(lane)) > 0
    ]
    stops = list(_idle(snapshot, donors, claimants))
    coming = snapshot.freeing + len(stops)
    overdue = [lane for lane in past_max_wait(claimants, policy, now) if not lane.least]
    for claimant in [*below_minimum(claimants), *overdue][coming : coming + MOST_MOVES]:
        if donor := _donor_for(claimant, donors, snapshot):
            stops.append(_take(donors, donor, f"{claimant.name} needs the room"))
    full = snapshot.occupied >= policy.pool_size - min(policy.spare_slots, snapshot.unserved)
    settled = all(now >= each.gave_way_at + policy.rebalance_interval for each in snapshot.lanes)
    if stops or not (full and settled):
        return stops
    claims = sum(lane.wanted for lane in claimants) - coming
    return list(islice(_rebalance(snapshot, donors, claimants), max(min(claims, MOST_MOVES), 0)))


def shed(snapshot: Snapshot, now: float) -> list[Stop]:
    """While memory is short. Without its last worker a lane could not drain what may cause that."""
    return [
        Stop(lane.name, "the host is short of memory")
        for lane in (snapshot.lanes if snapshot.room.shed else ())
        if lane.type is CONSUMER and lane.workers > max(lane.least, 1)
        if now >= lane.gave_way_at + SHED_INTERVAL
    ]


def within_half(snapshot: Snapshot, lanes: Sequence[LaneView]) -> Sequence[LaneView]:
    """Overdue tasks get every second start beside a higher priority. Consumers keep their slots,
    so they count as overdue only until they have half of the pool."""
    overdue = [lane for lane in lanes if lane.type is CONSUMER and lane.waiting_since is not None]
    if not overdue:
        return lanes
    top = max(lane.priority for lane in lanes)
    lower = {lane.priority for lane in overdue if lane.priority < top}
    full = {each for each in lower if _held_up_to(each, snapshot.lanes) >= _half(snapshot)}
    return [
        replace(lane, waiting_since=None)
        if lane.type is CONSUMER and lane.priority in full
        else lane
        for lane in lanes
    ]


def _half(snapshot: Snapshot) -> int:
    policy = snapshot.policy
    return max((policy.pool_size - policy.spare_slots) // 2, 1)


def _held_up_to(priority: int, lanes: Iterable[LaneView]) -> int:
    """The slots that consumers of at most this priority hold, beyond their minimums."""
    return sum(
        _above_least(lane) for lane in lanes if lane.type is CONSUMER and lane.priority <= priority
    )


def _above_least(lane: LaneView) -> int:
    return max(lane.workers - lane.least, 0)


def _claim(lane: LaneView) -> int:
    """A consumer whose target is held up only by a cooldown takes nobody's slot."""
    return lane.wanted if lane.needed is None else min(lane.wanted, lane.needed - lane.workers)


def _take(donors: Donors, donor: LaneView, reason: str) -> Stop:
    workers = donor.workers - 1
    donors[donor.name] = replace(
        donor, workers=workers, idle=max(donor.idle - 1, 0), protected=min(donor.protected, workers)
    )
    return Stop(donor.name, reason)


def _idle(snapshot: Snapshot, donors: Donors, claimants: Sequence[LaneView]) -> Iterator[Stop]:
    """A lane's last worker goes last. Some of those stand in for the spare slots."""
    claims = sum([lane.wanted for lane in claimants]) - snapshot.leaving
    firsts = sum([lane.workers < max(lane.least, 1) for lane in claimants]) - snapshot.leaving
    for number in range(claims):
        if not (idle := [lane for lane in donors.values() if lane.idle]):
            return
        donor = min(idle, key=lambda lane: (lane.workers == 1, lane.priority, -lane.idle))
        if donor.workers == 1 and number >= firsts and len(idle) <= snapshot.policy.spare_slots:
            return
        yield _take(donors, donor, "another lane needs the room")


def _donor_for(claimant: LaneView, donors: Donors, snapshot: Snapshot) -> LaneView | None:
    """A last worker goes last. Otherwise the lowest priority gives first, and its largest lane."""
    at_half = _held_up_to(claimant.priority, donors.values()) >= _half(snapshot)
    outranks = claimant.type is CONSUMER and at_half and claimant.workers >= claimant.least
    return min(
        (
            lane
            for lane in donors.values()
            if _above_least(lane) and (lane.workers > 1 or _may_lose_last(lane, claimant, snapshot))
            if not (outranks and lane.priority > claimant.priority)
        ),
        key=lambda lane: (
            lane.finishing,
            lane.workers == 1,
            lane.priority,
            -_above_least(lane),
            lane.order,
        ),
        default=None,
    )


def _may_lose_last(donor: LaneView, claimant: LaneView, snapshot: Snapshot) -> bool:
    """After its turn, and not in a shortage that would then keep both lanes from starting."""
    free = snapshot.room.bearable or snapshot.room.free
    return not donor.protected and (free > 0 or free + donor.need > claimant.need)


def _rebalance(snapshot: Snapshot, donors: Donors, claimants: Sequence[LaneView]) -> Iterator[Stop]:
    """Stop a worker wherever the allocator would clearly give its slot to another lane."""
    policy = snapshot.policy
    score = scorer(policy, snapshot.median_run_time)

    def yields(donor: LaneView, claimant: LaneView) -> bool:
        if donor.name == claimant.name or not _above_least(donor):
            return False
        if donor.finishing or donor.protected >= donor.workers:
            return False
        if donor.workers == 1:
            crowded = _held_up_to(donor.priority, donors.values()) > _half(snapshot)
            outranked = crowded and claimant.priority > donor.priority
            return outranked and _may_lose_last(donor, claimant, snapshot)
        # One that is keeping up has no full batch waiting, but would have with a worker less.
        rival = replace(
            donor,
            workers=donor.workers - 1,
            wanted=1,
            depth=max(donor.depth, donor.batch_size),
            weight=donor.weight * INCUMBENCY,
        )
        return by_rank([rival, claimant], 1, policy, score)[0] is claimant

    while claimants:
        claimant = by_rank(claimants, 1, policy, score)[0]
        donor = min(
            (lane for lane in donors.values() if yields(lane, claimant)),
            key=lambda lane: (lane.priority, lane.depth * lane.weight / lane.workers),
            default=None,
        )
        if donor is None:
            return
        claimants = after(claimants, [claimant])
        yield _take(donors, donor, f"{claimant.name} is owed a greater share")
