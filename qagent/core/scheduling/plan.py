"""One pass of the planner: allocate the free slots, then admit what may start now."""

from collections.abc import Sequence
from dataclasses import replace

from qagent.core.lane_type import CONSUMER
from qagent.core.scheduling.admit import admit
from qagent.core.scheduling.allocate import after, allocate
from qagent.core.scheduling.due_runs import plan_runs
from qagent.core.scheduling.kept_slots import keep_a_pair, leave_kept, leave_spare
from qagent.core.scheduling.model import LaneView, Plan, Prefer, Snapshot, Start, Wait
from qagent.core.scheduling.prefer import scorer
from qagent.core.scheduling.reclaim import reclaim, shed, within_half

# A start takes the loop a millisecond or more, and exits and signals wait meanwhile.
MOST_STARTS = 32


def plan(snapshot: Snapshot, now: float) -> Plan:
    if not snapshot.schedules:
        return _plan_pool(snapshot, now)
    runs = plan_runs(snapshot)
    # Views count the workers from before any stop, so only one of the two may choose some.
    pool = Plan(stops=[*snapshot.stops, *runs.stops]) if runs.stops else _plan_pool(runs.rest, now)
    return replace(pool, starts=[*runs.starts, *pool.starts], waits={**pool.waits, **runs.waits})


def _plan_pool(snapshot: Snapshot, now: float) -> Plan:
    snapshot, policy = keep_a_pair(snapshot), snapshot.policy
    stops = [*snapshot.stops, *shed(snapshot, now)]
    lanes = [lane for lane in snapshot.lanes if lane.wanted > 0]
    if not lanes:
        return Plan(overdue_turn=snapshot.overdue_turn, stops=stops)
    score = scorer(policy, snapshot.median_run_time)
    passed_over: dict[str, Wait] = {}
    if Prefer.ONLY in policy.prefer:
        passed_over = {
            each.name: Wait.PREFER for each in lanes if not (each.type is CONSUMER or score(each))
        }
        lanes = [lane for lane in lanes if lane.name not in passed_over]
    free = max(policy.pool_size - snapshot.occupied, 0)

    def allocator(among: Sequence[LaneView], slots: int) -> list[Start]:
        return allocate(among, slots, policy, score, snapshot.overdue_turn, now)

    allowed, wake_at = _pace(snapshot, free, now)
    fitting: Sequence[Start] = []
    spare = 0
    if allowed:
        contenders = within_half(snapshot, lanes)
        fitting, spare = leave_spare(
            snapshot, contenders, free, lambda some, n: admit(snapshot, some, n, allocator, now)
        )
    admitted, kept = leave_kept(fitting, snapshot.lanes, free)
    starts = admitted[:allowed]

    def reason_with(usable: int) -> Wait:
        if len(starts) >= usable or (len(admitted) >= usable and not policy.spawn_interval):
            return Wait.SLOT
        return Wait.MEMORY if allowed and len(starts) == len(admitted) else Wait.SPAWN_INTERVAL

    reason = reason_with(free - kept - spare)
    unserved = after(lanes, (start.lane for start in starts))
    waits = dict.fromkeys([lane.name for lane in unserved], reason)
    waits.update(passed_over)
    if kept or spare:
        for lane in unserved:
            if lane.workers < lane.least and not lane.paired:
                waits[lane.name] = reason_with(free)
            elif not lane.workers:
                waits[lane.name] = reason_with(free - kept)
    taken = [] if starts or reason is Wait.SPAWN_INTERVAL else reclaim(snapshot, unserved, now)
    if snapshot.room.shed:  # a lane's count of workers allows for one of the two
        taken = [each for each in taken if all(each.lane != other.lane for other in stops)]
    # A slot that is taken from a consumer is for a lane that has waited.
    overdue_turn = bool(taken or snapshot.leaving)
    overdue_turn |= not starts[-1].overdue if starts else snapshot.overdue_turn
    # A spare slot, or an idle worker's, may yet be had for a lane that is left.
    again = unserved and starts and (spare or any(each.idle for each in snapshot.lanes))
    again = again or len(starts) == MOST_STARTS
    return Plan(starts, waits, overdue_turn, now if again else wake_at, stops + taken)


def _pace(snapshot: Snapshot, free: int, now: float) -> tuple[int, float | None]:
    """How many starts are allowed now, and when the next is."""
    interval = snapshot.policy.spawn_interval
    if not interval:
        return min(free, MOST_STARTS), None
    if snapshot.last_start is not None and now < snapshot.last_start + interval:
        return 0, snapshot.last_start + interval
    return min(free, 1), now + interval
