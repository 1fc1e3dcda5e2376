"""Taking slots back from consumers, which unlike tasks never end by themselves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from qagent.core.scheduling.allocate import after, below_minimum, by_rank, past_max_wait
from qagent.core.scheduling.model import LaneView, Snapshot, Stop
from qagent.core.scheduling.prefer import scorer

# A running worker counts for this much more than a new one, or depths that waver around an even
# split would pass it to and fro.
INCUMBENCY = 1.5
MOST_MOVES = 32  # in one round


def reclaim(snapshot: Snapshot, unserved: Sequence[LaneView], now: float) -> list[Stop]:
    """The workers to stop for lanes that want slots, beyond those that will come free anyway."""
    donors = [lane for lane in snapshot.lanes if lane.consumer and lane.workers > lane.least]
    if not donors:
        return []
    claimants = [
        lane if claim == lane.wanted else replace(lane, wanted=claim)
        for lane in unserved
        if (claim := _claim(lane)) > 0
    ]
    overdue = [lane for lane in past_max_wait(claimants, snapshot.policy, now) if not lane.least]
    urgent = [*below_minimum(claimants), *overdue][snapshot.freeing :]
    claims = sum(lane.wanted for lane in claimants) - snapshot.freeing
    if claims <= 0:
        return []
    givers = _givers(donors)
    spare = min(sum(_spare(lane) for lane in donors), claims)
    stops = [
        Stop(donor, f"{claimant.name} needs the room")
        for claimant, donor in zip(urgent, givers, strict=False)
    ]
    stops += (Stop(donor, "another lane needs the room") for donor in givers[len(stops) : spare])
    full = snapshot.occupied >= snapshot.policy.pool_size
    if stops or not full or not all(lane.settled for lane in snapshot.lanes):
        return stops
    return list(islice(_rebalance(snapshot, donors, claimants), min(claims, MOST_MOVES)))


def _claim(lane: LaneView) -> int:
    """A consumer whose target is held up only by a cooldown takes nobody's slot."""
    return lane.wanted if lane.needed is None else min(lane.wanted, lane.needed - lane.workers)


def _spare(lane: LaneView) -> int:
    needed = lane.workers if lane.needed is None else max(lane.needed, lane.least)
    return max(lane.workers - needed, 0)


def _givers(donors: Sequence[LaneView]) -> list[str]:
    """One entry per worker that may be taken, the least missed first.

    Spare workers lead, and a lane's last comes at the end. In between, the lowest priority gives
    first, and within it the lane that is furthest above its minimum.
    """
    ranked = sorted(
        (
            nth <= lane.workers - _spare(lane),
            nth == 1,
            lane.priority,
            lane.least - nth,
            lane.order,
            lane.name,
        )
        for lane in donors
        for nth in range(lane.least + 1, lane.workers + 1)
        if nth > 1 or not lane.sheltered or lane.needed == 0
    )
    return [entry[-1] for entry in ranked]


def _rebalance(
    snapshot: Snapshot, donors: Sequence[LaneView], claimants: Sequence[LaneView]
) -> Iterator[Stop]:
    """Stop a worker wherever the allocator would clearly give its slot to another lane."""
    policy = snapshot.policy
    score = scorer(policy, snapshot.median_run_time)
    workers = {lane.name: lane.workers for lane in donors}

    def yields(donor: LaneView, claimant: LaneView) -> bool:
        left = workers[donor.name] - 1
        if donor.name == claimant.name or left < max(donor.least, 1):
            return False
        # One that is keeping up has no full batch waiting, but would have with a worker less.
        depth = max(donor.depth, donor.batch_size)
        rival = replace(
            donor, workers=left, wanted=1, depth=depth, weight=donor.weight * INCUMBENCY
        )
        return by_rank([rival, claimant], 1, policy, score)[0] is claimant

    while claimants:
        claimant = by_rank(claimants, 1, policy, score)[0]
        donor = min(
            (lane for lane in donors if yields(lane, claimant)),
            key=lambda lane: (lane.priority, lane.depth * lane.weight / workers[lane.name]),
            default=None,
        )
        if donor is None:
            return
        workers[donor.name] -= 1
        claimants = after(claimants, [claimant])
        yield Stop(donor.name, f"{claimant.name} is owed a greater share")
