"""Taking slots back from consumers, which unlike tasks never end by themselves."""

from collections.abc import Sequence

from qagent.core.allocate import below_minimum, past_max_wait
from qagent.core.model import LaneView, Snapshot, Stop


def reclaim(snapshot: Snapshot, unserved: Sequence[LaneView], now: float) -> list[Stop]:
    """A stop for each worker that is owed or overdue, and for which no slot will come free."""
    donors = [lane for lane in snapshot.lanes if lane.consumer and lane.workers > lane.least]
    if not donors:
        return []
    overdue = [lane for lane in past_max_wait(unserved, snapshot.policy, now) if not lane.least]
    claimants = [*below_minimum(unserved), *overdue][snapshot.freeing :]
    # The lowest priority gives first, and within it the lane that is furthest above its minimum.
    spare = sorted(
        (lane.priority, -above, lane.order, lane.name)
        for lane in donors
        for above in range(1, lane.workers - lane.least + 1)
    )
    return [
        Stop(donor[-1], f"{claimant.name} needs the slot")
        for donor, claimant in zip(spare, claimants, strict=False)
    ]
