"""Which of a lane's workers stop, and when."""

from qagent.core.lanes.evidence import LONGEST_BOOT, Estimate
from qagent.core.lanes.health import Health
from qagent.core.lanes.scaling import set_target
from qagent.core.lanes.state import LaneState, Scaling
from qagent.core.lanes.workers import WorkerState
from qagent.core.scheduling.model import How
from qagent.core.times import NEVER
from qagent.text import duration

TURN_BOOTS = 4  # so that at least four fifths of a slot's time is work
CHECK_TIME = 1.0  # before stop_timeout, so that the check is over by then
LEAST_FREEZE, MOST_FREEZE = 0.1, 10.0


def turn_ends(lane: LaneState, worker: WorkerState) -> float:
    """A turn begins with the first job. One that never comes does not keep the slot for ever."""
    evidence, rules = lane.evidence, lane.rules
    turn = max(TURN_BOOTS * (evidence.boot or 0), evidence.unseen_job, rules.patience)
    if worker.first_job is None:
        return worker.started + max(turn, LONGEST_BOOT)
    return max(worker.first_job + turn, worker.started + rules.max_wait * (len(lane.active) == 1))


def spare(lane: LaneState, scaling: Scaling, seen: Estimate) -> list[WorkerState]:
    """Idle workers that the lane does not need now, the youngest first."""
    idle = [each for each in seen.idle if each.stopping_since is None]
    surplus = len(lane.active) - max(scaling.size.needed, lane.least)
    return sorted(idle, key=lambda each: -each.id)[: max(surplus, 0)]


def give_way(lane: LaneState, reason: str, now: float) -> None:
    """The plan wants a slot or some memory: stop the worker that is missed least."""
    assert lane.scaling
    seen = lane.evidence.estimate(lane.workers.values(), lane.rules, now)
    if unneeded := spare(lane, lane.scaling, seen):
        lane.stop(unneeded[0], reason, now)
        if len(lane.active) < lane.target:
            set_target(lane, lane.scaling, len(lane.active), reason, now)
    elif lane.active:
        lane.scaling.gave_way_at = now
        lane.stop(_least_missed(lane, seen, now), reason, now)


def shrink(lane: LaneState, scaling: Scaling, seen: Estimate, now: float) -> None:
    """Only idle workers go, and on the reading that shows it, before a job can slip in.

    Freezing them for another reading, as before a kill, would do harm. Redis still hands a job to
    one that blocks on a pop, and RQ drops it at the signal. SIGCONT ends a sleep in Laravel too.
    """
    for _ in range(len(lane.active) - lane.rules.most):
        lane.stop(_least_missed(lane, seen, now), "its lane's size was lowered", now)
    if scaling.just_read and (surplus := len(lane.active) - lane.target) > 0:
        for worker in spare(lane, scaling, seen)[:surplus]:
            lane.stop(worker, "scaled down", now)
    scaling.just_read = False


def roll(lane: LaneState, now: float) -> None:
    if not (rollout := lane.rollout) or lane.needs_trial_worker:
        return
    if rollout.step_is_over(lane.workers.values(), 0 if lane.paused else lane.target):
        if worker := rollout.next_step(lane.active, now):
            lane.stop(worker, rollout.reason, now, kill_after=rollout.kill_after)
        else:
            lane.rollout = None


def replace_silent(lane: LaneState, seen: Estimate, silence: float, now: float) -> None:
    """Those past `stuck_after`; and in a stuck lane an idle one, since it may be all that hangs."""
    limit = lane.rules.stuck_after
    if limit and silence >= limit:
        for worker in lane.workers.values():
            if now - worker.started >= limit and not worker.forced_out:
                worker.forced_out = True
                lane.stop(worker, f"took nothing in {duration(limit)}", now, How.FORCE)
    elif not limit and lane.health is Health.STUCK and lane.rules.autoscaled:
        for worker in seen.idle:
            # Each gets twice as long as the last, in case it only boots slowly.
            tried = now - worker.started >= max(silence / 2, LONGEST_BOOT)
            if tried and worker.stopping_since is None:
                lane.stop(worker, "it is idle while work waits", now)


def watch_drain(lane: LaneState, worker: WorkerState, now: float) -> float:
    """Kill a consumer that has no job and ignores its signal. Return when to look again.

    It is frozen first, and the queues are read again, so that no job can slip in.
    """
    evidence, limit, since = lane.evidence, lane.rules.stop_timeout, worker.stopping_since
    if since is None:
        return NEVER
    silent = not worker.activity.reporting
    if worker.presumed_idle is None:
        worker.presumed_idle = silent and not evidence.counted and evidence.empty
    booted = worker.first_job is not None and worker.first_job <= since
    worker.has_heard = silent and booted and evidence.may_have_job(worker)
    if not limit or worker.forced_out:
        return NEVER
    if now < (due := since + limit - min(CHECK_TIME, limit / 2)):
        return due
    idle = evidence.surely_idle(worker)
    if (frozen := worker.frozen_since) is None:
        if not idle:
            return NEVER
        worker.frozen_since = now
        lane.stop(worker, "", now, How.FREEZE)
    elif not idle or now >= frozen + MOST_FREEZE:
        worker.frozen_since = None
        lane.stop(worker, "", now, How.THAW)
    elif now >= frozen + LEAST_FREEZE and evidence.read_twice_since(frozen):
        worker.forced_out = True
        lane.stop(worker, "it has no job, and ignores its stop signal", now, How.KILL_IDLE)
    return now + LEAST_FREEZE


def _least_missed(lane: LaneState, seen: Estimate, now: float) -> WorkerState:
    """The youngest is the least likely to be on a long job."""
    return min(
        lane.active,
        key=lambda each: (each not in seen.idle, now < turn_ends(lane, each), -each.id),
    )
