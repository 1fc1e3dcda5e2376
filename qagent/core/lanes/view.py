"""A lane as the planner sees it. Looking changes nothing."""

from qagent.core.lanes import stopping, timetable
from qagent.core.lanes.evidence import Estimate
from qagent.core.lanes.health import AILING
from qagent.core.lanes.state import LaneState
from qagent.core.scheduling.kept_slots import PAIR
from qagent.core.scheduling.model import LaneView, Need

LOWEST_PRIORITY = -(10**10)  # below any that a section can set


def view(lane: LaneState, seen: Estimate, order: int, need: Need, now: float) -> LaneView:
    rules, backoff, active, least = lane.rules, lane.backoff, lane.active, lane.least
    # A slot is kept idle for the second of a pair for `max_wait` at most.
    retrying = backoff.failing and not lane.early and now < backoff.until + rules.max_wait
    found = LaneView(
        name=lane.name,
        order=order,
        workers=len(active),
        wanted=min(lane.wanted, max(least - len(active), 0)) if lane.early else lane.wanted,
        depth=lane.waiting,
        batch_size=rules.batch_size,
        priority=LOWEST_PRIORITY if lane.health in AILING else rules.priority,
        weight=rules.weight,
        waiting_since=lane.waiting_since,
        need=need.expected,
        least_need=need.least,
        type=rules.type,
        least=least,
        kept=max(least - len(lane.workers), 0),
        paired=retrying and lane.wanted >= PAIR > least and not active,
    )
    if scaling := lane.scaling:
        found.needed = min(scaling.size.needed, scaling.size.target)
        found.idle = len(stopping.spare(lane, scaling, seen))
        found.sure = seen.sure
        found.protected = sum([now < stopping.turn_ends(lane, each) for each in active])
        found.finishing = seen.sure and not seen.ready and seen.busy >= len(active)
        found.gave_way_at = scaling.gave_way_at
    elif runs := lane.runs:
        record = runs.record
        began = [each.started for each in (record.last, *record.running.values()) if each]
        found.last_run = max(began, default=0.0)
        found.due_soon = timetable.is_near(lane, timetable.LEAD + 1, now)
    return found
