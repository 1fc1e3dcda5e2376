"""Free slots that are kept for one lane: a consumer's minimum, and a failing lane's retry."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from qagent.core.scheduling.model import LaneView, Snapshot, Start

PAIR = 2


def keep_a_pair(snapshot: Snapshot) -> Snapshot:
    """One worker at a time would always meet the bad message at the head of a queue.

    So a failing lane is owed two slots at once. Only one lane is, or an outage would take the pool.
    """
    due = [lane for lane in snapshot.lanes if lane.paired]
    if not due or snapshot.policy.pool_size - sum(lane.least for lane in snapshot.lanes) < PAIR:
        return snapshot
    first = min(due, key=lambda lane: (lane.waiting_since or 0, lane.order))
    owed = replace(first, least=PAIR, kept=PAIR)
    return replace(snapshot, lanes=[owed if lane is first else lane for lane in snapshot.lanes])


def leave_kept(
    starts: Sequence[Start], lanes: Iterable[LaneView], free: int
) -> tuple[Sequence[Start], int]:
    """The starts that take no slot that is kept for another lane, and the slots still kept."""
    kept = {lane.name: lane.kept for lane in lanes if lane.kept}
    spare = free - sum(kept.values())
    if not kept:
        return starts, 0
    allowed = []
    for start in starts:
        lane = start.lane
        if kept.get(lane.name):
            offered = sum(each.lane.name == lane.name for each in starts)
            if lane.paired and (offered < PAIR or spare < 0):  # a minimum comes first
                continue
            kept[lane.name] -= 1
        elif (spare := spare - 1) < 0:
            continue
        allowed.append(start)
    return allowed, sum(kept.values())
