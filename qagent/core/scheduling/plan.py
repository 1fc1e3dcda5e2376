"""One pass of the planner: allocate the free slots, then admit what may start now."""

from collections.abc import Sequence

from qagent.core.scheduling.admit import admit
from qagent.core.scheduling.allocate import after, allocate
from qagent.core.scheduling.kept_slots import keep_a_pair, leave_kept
from qagent.core.scheduling.model import LaneView, Plan, Prefer, Snapshot, Start, Wait
from qagent.core.scheduling.prefer import scorer
from qagent.core.scheduling.reclaim import reclaim

# A start takes the loop a millisecond or more, and exits and signals wait meanwhile.
MOST_STARTS = 32


def plan(snapshot: Snapshot, now: float) -> Plan:
    snapshot, policy = keep_a_pair(snapshot), snapshot.policy
    lanes = [lane for lane in snapshot.lanes if lane.wanted > 0]
    if not lanes:
        return Plan(overdue_turn=snapshot.overdue_turn)
    score = scorer(policy, snapshot.median_run_time)
    passed_over: dict[str, Wait] = {}
    if Prefer.ONLY in policy.prefer:
        passed_over = {
            each.name: Wait.PREFER for each in lanes if not (each.consumer or score(each))
        }
        lanes = [lane for lane in lanes if lane.name not in passed_over]

    def allocator(among: Sequence[LaneView], slots: int) -> list[Start]:
        return allocate(among, slots, policy, score, snapshot.overdue_turn, now)

    free = max(policy.pool_size - snapshot.occupied, 0)
    allowed, wake_at = _pace(snapshot, free, now)
    fitting = admit(snapshot, lanes, free, allocator, now) if allowed else []
    admitted, kept = leave_kept(fitting, snapshot.lanes, free)
    starts = admitted[:allowed]

    def reason_with(usable: int) -> Wait:
        if len(starts) >= usable or (len(admitted) >= usable and not policy.spawn_interval):
            return Wait.SLOT
        return Wait.MEMORY if allowed and len(starts) == len(admitted) else Wait.SPAWN_INTERVAL

    reason, reason_if_owed = reason_with(free - kept), reason_with(free)
    unserved = after(lanes, (start.lane for start in starts))
    waits = dict.fromkeys([lane.name for lane in unserved], reason)
    waits.update(passed_over)
    if reason_if_owed is not reason:
        owed = (lane.name for lane in unserved if lane.workers < lane.least and not lane.paired)
        waits.update(dict.fromkeys(owed, reason_if_owed))
    stops = reclaim(snapshot, unserved, now) if reason != Wait.SPAWN_INTERVAL and not starts else []
    overdue_turn = bool(stops) or (not starts[-1].overdue if starts else snapshot.overdue_turn)
    return Plan(starts, waits, overdue_turn, now if len(starts) == MOST_STARTS else wake_at, stops)


def _pace(snapshot: Snapshot, free: int, now: float) -> tuple[int, float | None]:
    """How many starts are allowed now, and when the next is."""
    interval = snapshot.policy.spawn_interval
    if not interval:
        return min(free, MOST_STARTS), None
    if snapshot.last_start is not None and now < snapshot.last_start + interval:
        return 0, snapshot.last_start + interval
    return min(free, 1), now + interval
