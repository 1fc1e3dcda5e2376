"""One pass of the planner: allocate the free slots, then admit what may start now."""

from qagent.core.allocate import after, allocate
from qagent.core.model import Plan, Prefer, Snapshot, Start, Wait
from qagent.core.prefer import scorer


def plan(snapshot: Snapshot, now: float) -> Plan:
    policy = snapshot.policy
    lanes = [lane for lane in snapshot.lanes if lane.wanted > 0]
    if not lanes:
        return Plan(overdue_turn=snapshot.overdue_turn)
    score = scorer(policy, snapshot.median_run_time)
    waits: dict[str, Wait] = {}
    if Prefer.ONLY in policy.prefer:
        waits = {lane.name: Wait.PREFER for lane in lanes if not score(lane)}
        lanes = [lane for lane in lanes if lane.name not in waits]

    free = max(policy.pool_size - snapshot.occupied, 0)
    allowed, wake_at = _pace(snapshot, free, now)
    starts: list[Start] = []
    if allowed and snapshot.headroom > 0:
        starts = allocate(lanes, free, policy, score, snapshot.overdue_turn, now)[:allowed]

    if len(starts) == free:
        reason = Wait.SLOT
    else:
        reason = Wait.SPAWN_INTERVAL if snapshot.headroom > 0 else Wait.MEMORY
    waits.update((lane.name, reason) for lane in after(lanes, (start.lane for start in starts)))
    overdue_turn = not starts[-1].overdue if starts else snapshot.overdue_turn
    return Plan(starts, waits, overdue_turn, wake_at)


def _pace(snapshot: Snapshot, free: int, now: float) -> tuple[int, float | None]:
    """How many starts `spawn_interval` allows now, and when it allows the next."""
    interval = snapshot.policy.spawn_interval
    if not interval:
        return free, None
    if snapshot.last_start is not None and now < snapshot.last_start + interval:
        return 0, snapshot.last_start + interval
    return min(free, 1), now + interval
