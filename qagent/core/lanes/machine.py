"""One step of a lane: from its state and the time to its health, its stops and what it wants."""

from qagent.core.lane_type import CONSUMER
from qagent.core.lanes import inputs, scaling, stopping, timetable
from qagent.core.lanes.evidence import Estimate
from qagent.core.lanes.health import Health, Symptoms, health_of
from qagent.core.lanes.runs import MishapKind, Runs
from qagent.core.lanes.size import batches, has_waited
from qagent.core.lanes.state import HealthChanged, LaneState
from qagent.core.scheduling.kept_slots import PAIR
from qagent.core.scheduling.model import Wait
from qagent.core.times import NEVER

# Silence is unusual after this many times max_wait, or the lane's usual gap between two messages.
UNUSUAL, LEAST_UNUSUAL = 3, 1.0
DOUBTS = 2  # exits that seem to have taken nothing, before the lane is read closely


def advance(lane: LaneState, run_time: float | None, held: bool, now: float) -> Estimate:
    """`run_time` is a task's usual one. `held` says that a worker is held for memory."""
    evidence, rules = lane.evidence, lane.rules
    seen = evidence.estimate(lane.workers.values(), rules, now)
    if lane.runs:
        demand = timetable.advance(lane, lane.runs, now)
        _examine_runs(lane, lane.runs)
        _want(lane, 0 if lane.paused else demand, seen, now)
        return seen
    _examine(lane, seen, 0 if lane.scaling else run_time or 0, held, now)
    lane.due = NEVER
    if lane.scaling:
        scaling.resize(lane, lane.scaling, seen, now)
        stopping.shrink(lane, lane.scaling, seen, now)
        stopping.roll(lane, now)
        drains = [stopping.watch_drain(lane, each, now) for each in lane.workers.values()]
        lane.due = min([lane.scaling.tick_at, *drains])
        if seen.ready and not has_waited(seen, rules):
            lane.due = min(lane.due, now + max(rules.patience - seen.oldest_wait, 0.01))
        demand = lane.unmet
        # A lane that keeps up has a depth near zero by the moment, and is still owed its share.
        averages = lane.scaling.averages
        lane.waiting = max(seen.ready, int(averages.mean(averages.depth)))
    else:
        lane.due = evidence.claims.next_lapse(evidence.boot_time, now)
        lane.waiting = max(seen.ready - _left_to_others(lane, now), 0)
        demand = max(batches(lane.waiting, rules), int(lane.needs_trial_worker and not lane.active))
    _want(lane, 0 if lane.paused else demand, seen, now)
    return seen


def has_work(lane: LaneState, now: float) -> bool:
    """Whether it may have anything to do. One zero is not yet proof that it has not."""
    evidence = lane.evidence
    if lane.runs:
        return bool(lane.workers) or timetable.is_near(lane, 0, now)
    if any(map(evidence.may_have_job, lane.workers.values())) or lane.missed_holders:
        return True
    if lane.rollout and lane.on_trial and not lane.rollout.failure and lane.rules.most:
        return True
    if evidence.depth is None or not lane.rules.most:
        return False
    if not lane.scaling:
        return not (evidence.empty and evidence.read_twice_since(evidence.exited_at))
    return not evidence.empty or now < evidence.work_seen_at + evidence.unseen_job


def reading_interval(lane: LaneState, now: float) -> float:
    """While it is in doubt whether the workers take anything, arrivals must not hide it."""
    progress, workers = lane.evidence.progress, lane.workers.values()
    silent = lane.rules.type is CONSUMER and progress.silence(now) > lane.rules.max_wait
    if not (progress.doubts >= DOUBTS or silent):
        return NEVER
    unheard = inputs.between_workers(lane, now) or not all(each.activity.busy for each in workers)
    return progress.reading_interval if unheard else NEVER


def _examine(lane: LaneState, seen: Estimate, run_time: float, held: bool, now: float) -> None:
    evidence, rules, backoff = lane.evidence, lane.rules, lane.backoff
    progress, workers, active = evidence.progress, lane.workers.values(), lane.active
    proof = inputs.proof(lane)
    for worker in active:
        if not worker.healthy and now - worker.started >= proof:
            inputs.proved(lane, worker)
    if not (seen.ready or lane.target) and now >= _excused_at(lane):
        backoff.clear()
    if lane.paused or backoff.failing or held:  # each is a reason why nothing is taken
        progress.begin_anew(now)
    # A task's end always shows, and so do events, and a count that stays at zero.
    shows = progress.conclusive or not lane.scaling or (evidence.counted and not seen.busy)
    shows = shows or all(each.activity.reporting for each in workers)
    silence = progress.silence(now) if shows and (workers or backoff.futile) else 0.0
    usual = max(rules.max_wait, run_time, progress.usual_gap, evidence.boot or 0)
    lane.below_since = (lane.below_since or now) if len(workers) < lane.least else None
    some_idle = 0 < len(seen.idle) == len(workers) or (evidence.counted and seen.busy < len(active))
    symptoms = Symptoms(
        failing=backoff.failing,
        paused=lane.paused,
        futile=backoff.futile,
        silence=silence if silence >= max(UNUSUAL * usual, LEAST_UNUSUAL) else 0,
        some_idle=seen.sure and some_idle,
        all_busy=seen.sure and 0 < len(active) <= seen.busy,
        below_minimum=now - (lane.below_since or now),
        frequent_failures=rules.type is CONSUMER
        and backoff.recent_failures(rules, now) > rules.failure_limit,
        jobs_fail=bool(lane.jobs and lane.jobs.failing),
        late=lane.is_late(now),
        unreadable=evidence.unreadable,
        blocked=lane.blocked,
    )
    _set_health(lane, symptoms)
    if silence:
        stopping.replace_silent(lane, seen, silence, now)


def _examine_runs(lane: LaneState, runs: Runs) -> None:
    kind = runs.record.mishap.kind if runs.record.mishap else None
    symptoms = Symptoms(
        paused=lane.paused,
        blocked=lane.blocked,
        run_failed=kind is MishapKind.FAILED,
        run_skipped=kind is MishapKind.SKIPPED,
        late=kind is MishapKind.LATE,
    )
    _set_health(lane, symptoms)


def _set_health(lane: LaneState, symptoms: Symptoms) -> None:
    if (health := health_of(symptoms)) is not lane.health:
        lane.actions.append(HealthChanged(lane.health, health))
        lane.health = health


def _excused_at(lane: LaneState) -> float:
    """A failing lane whose work has gone gets no retry, and so could never prove itself."""
    if not lane.backoff.failing or lane.workers or lane.paused or lane.evidence.depth is None:
        return NEVER
    return lane.backoff.failed_at + lane.rules.failure_window


def _left_to_others(lane: LaneState, now: float) -> int:
    if not lane.ahead:
        return 0
    rules, ages, age = lane.rules, lane.evidence.ages, lane.ahead * lane.evidence.boot_time
    lane.due = min(lane.due, ages.next_to_reach(age, now))
    workers = lane.ahead * min(rules.most, rules.pool_size)
    return min(ages.younger(age, now), workers * rules.batch_size)


def _want(lane: LaneState, demand: int, seen: Estimate, now: float) -> None:
    """From the workers that it could use to those that it may start."""
    rules, backoff = lane.rules, lane.backoff
    lane.waiting_since = (lane.waiting_since or now) if demand and not lane.active else None
    for due in (backoff.next_try, _excused_at(lane), backoff.until + rules.max_wait):
        if now < due < lane.due:
            lane.due = due
    lane.wanted = 0
    if lane.paused:
        lane.wait = Wait.FILES if lane.blocked else Wait.PAUSE
    elif not demand:
        unknown = lane.queues and lane.evidence.depth is None
        lane.wait = Wait.SOURCE if unknown else Wait.FLEET if seen.ready > lane.waiting else None
    elif now < backoff.next_try:
        lane.wait = Wait.BACKOFF
    else:
        most = rules.most
        if backoff.futile or (lane.health is Health.STUCK and not lane.scaling):
            most = min(most, max(lane.least, 1))
        elif backoff.failing:  # enough to get past bad messages, and too few to crowd others out
            most = min(most, max(lane.least, PAIR, rules.pool_size // 2))
        lane.wanted = min(demand, max(most - len(lane.workers), 0))
        slowed = backoff.futile or backoff.failing
        lane.wait = None if lane.wanted else Wait.BACKOFF if slowed else Wait.MAX
