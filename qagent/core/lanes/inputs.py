"""What happens to a lane. These record it in the state; `machine.advance` then decides."""

from qagent.core.events import Event, EventKind
from qagent.core.lane_type import CONSUMER
from qagent.core.lanes import scaling, stopping, timetable
from qagent.core.lanes.claims import Claim
from qagent.core.lanes.jobs import LASTING_BACKLOG
from qagent.core.lanes.rollout import Rollout, Stage
from qagent.core.lanes.state import JobDropped, LaneState, RolloutHalted
from qagent.core.lanes.workers import Outcome, WorkerState
from qagent.core.reading import Reading
from qagent.core.times import LONG_AGO, NEVER

FAST_EXIT = 1.0
LEAST_CYCLE = 0.1  # from start to start, for a consumer that may have done nothing
NOT_STARTED = (126, 127)
AT_ONCE = 0.1  # a failure this early proves nothing, however short healthy_after is
LEAST_TASK_PROOF = 10.0
BRIEF = 1.0  # a time without workers that does not excuse taking nothing


def observe(lane: LaneState, index: int, reading: Reading, now: float) -> bool:
    """Take in a reading of queue `index`, and return whether it may change anything."""
    evidence, workers = lane.evidence, lane.workers.values()
    before, depth = evidence.readings[index], evidence.depth
    same = before is not None and before.shows() == reading.shows()
    if same and not (reading.depth or workers or lane.target or evidence.suspected_cut):
        evidence.earlier[index], evidence.readings[index] = before, reading
        return False
    settled, claimed = evidence.earlier[index], len(evidence.claims.spent)
    taken = evidence.observe(index, reading, workers, now)
    if lane.jobs:
        lasting = workers and depth and now > evidence.work_since + LASTING_BACKLOG
        refill = (evidence.depth or 0) - (depth or 0) if lasting else 0
        lane.jobs.observe(index, reading, taken, refill, now)
    if taken:
        _progress(lane, now)
        if lane.scaling:
            evidence.took_first_jobs(workers, now)
    growth = -1 if taken else (evidence.depth or 0) - (depth or 0)
    if took_nothing := evidence.progress.observe(evidence.depth, growth, reading.asked, now):
        if evidence.progress.conclusive:
            lane.backoff.exited_empty(now)
        else:  # the queue grows too steadily to tell
            lane.backoff.empty_exits = max(lane.backoff.empty_exits - 1, 0)
    if not lane.scaling:
        return not same or took_nothing or claimed != len(evidence.claims.spent)
    _look_for_dropped_job(lane)
    _look_for_success(lane)
    confirmed = not settled or settled.shows() != reading.shows()
    matters = not same or took_nothing or confirmed or len(workers) > lane.target
    lane.scaling.just_read |= matters  # otherwise the next step comes later, when this is stale
    return matters


def held_for(lane: LaneState, numbers: list[int], asked: float) -> bool:
    """The source keeps jobs for the workers with these numbers. Return whether that is news."""
    if not lane.scaling or asked < lane.evidence.exited_at:
        return False
    before, lane.scaling.holders = lane.scaling.holders, numbers
    lane.evidence.some_are_ours(len(numbers))
    return numbers != before


def started(lane: LaneState, worker: WorkerState, now: float) -> None:
    if not (lane.workers or between_workers(lane, now)):
        lane.evidence.progress.begin_anew(now)
    lane.workers[worker.id] = worker
    if lane.scaling:
        lane.scaling.died = [each for each in lane.scaling.died if each[0] != worker.number]
    elif lane.runs:
        timetable.started(lane, lane.runs, worker, now)
    else:
        lane.evidence.claims.live[worker.id] = Claim(now, lane.rules.batch_size)


def heard(lane: LaneState, worker: WorkerState, event: Event, now: float) -> bool:
    """The worker's activity has taken the event in. Return whether it may change anything."""
    backoff, evidence = lane.backoff, lane.evidence
    slowed = backoff.next_try > now or backoff.failing or backoff.futile
    evidence.reporting = True
    # The first job that it handles says little of a release that has just been seen to fail.
    halted = lane.rollout is not None and lane.rollout.failure is not None
    _vouch(lane, worker, proves=event.kind is EventKind.HANDLED and not halted)
    if event.kind is EventKind.RECEIVED:
        worker.received_at = now
    if event.kind is not EventKind.ALIVE:
        _progress(lane, now)
        if lane.scaling and worker.first_job is None:
            evidence.began_work(worker, now)
    if event.kind is EventKind.HANDLED and not _outdated(lane, worker):
        backoff.succeeded()
    if lane.scaling:
        scaling.note_event(lane, event, now)
    return slowed or lane.rollout is not None


def ended(
    lane: LaneState, worker: WorkerState, outcome: Outcome, cause: str, jitter: float, now: float
) -> None:
    """`cause` is what to say of it if it failed."""
    evidence, backoff = lane.evidence, lane.backoff
    del lane.workers[worker.id]
    lane.finished += not outcome.failed
    lane.cut_short += outcome.cut_short
    if lane.runs:  # which the clock starts, so there is nothing to retry or to slow down
        lane.last_failure = cause or lane.last_failure
        timetable.ended(lane, lane.runs, worker, outcome, now)
        return
    if lane.scaling:
        lane.scaling.holders = [each for each in lane.scaling.holders if each != worker.number]
    if lane.scaling and (outcome.failed or outcome.signalled) and not worker.activity.surely_idle:
        lane.scaling.died.append((worker.number, evidence.may_have_job(worker)))
    evidence.exited(worker, outcome, lane.workers.values(), now)
    _look_for_dropped_job(lane)  # the broker can be quicker to see an exit than we are
    if not (lane.scaling or backoff.futile):
        evidence.progress.begin_anew(now, learn=not outcome.failed)
    if lane.rollout and worker.id in lane.rollout.old:
        lane.rollout.waits_since = now
    if _outdated(lane, worker):
        return
    if outcome.failed:
        backoff.note_failure(lane.rules, now)
        lane.last_failure, lane.last_code = cause, outcome.code
    if lane.scaling and worker.stopping_since is not None:
        return
    if outcome.failed and (not lane.scaling or outcome.run_time < proof(lane)):
        until = max(backoff.until, now)
        backoff.failed(lane.rules, worker.started, now, jitter)
        if outcome.code in NOT_STARTED:  # which takes no time, and would be tried without a pause
            backoff.resting_until = max(backoff.resting_until, worker.started + LEAST_CYCLE)
        lane.backoffs += backoff.until > until
        _halt_rollout(lane, cause)
        return
    if evidence.depth:
        evidence.progress.exited(worker.started, evidence.work_since, now)
    if lane.scaling:
        _judge_consumer(lane, worker, outcome, now)
    else:
        backoff.succeeded()
        _vouch(lane, worker, proves=True)


def proof(lane: LaneState) -> float:
    """How long a worker must live to count as a success.

    A task succeeds by ending, but one on a long job must not keep a lane failing.
    """
    if lane.scaling:
        return max(lane.rules.healthy_after, AT_ONCE)
    if lane.backoff.count:
        return max(2 * lane.backoff.lifetime, LEAST_TASK_PROOF)
    return LEAST_TASK_PROOF if lane.on_trial else NEVER


def proved(
    lane: LaneState, worker: WorkerState, *, crashed: bool = False, release_too: bool = True
) -> None:
    worker.healthy = True
    if not _outdated(lane, worker):
        lane.backoff.succeeded(crashed=crashed)
        if not lane.evidence.depth:  # while messages wait, the readings tell whether it takes any
            lane.backoff.took_work()
    _vouch(lane, worker, proves=release_too)


def stage(lane: LaneState, now: float) -> Stage | None:
    """Of its last rollout. None if there was none, or it was given up unproved."""
    if lane.rollout is None:
        return Stage.PROVED if lane.release_proved else None
    if lane.blocked:
        return Stage.FAILED
    if lane.paused and not lane.rollout.failure:
        return Stage.PROVED if lane.release_proved else Stage.PAUSED
    return lane.rollout.stage(lane.workers.values(), lane.release_proved, proof(lane), now)


def between_workers(lane: LaneState, now: float) -> bool:
    return lane.backoff.futile or now <= lane.evidence.exited_at + BRIEF


def pause(lane: LaneState, paused: bool, now: float) -> None:
    lane.paused = paused or lane.blocked
    if lane.rollout:
        lane.rollout.waits_since = now
    for worker in lane.active if lane.paused else ():
        lane.stop(worker, "paused" if paused else "a file that it needs cannot be used", now)


def restart(
    lane: LaneState, reason: str, rolling: bool, trial: bool, kill_after: float, now: float
) -> None:
    """With `trial`, a new worker has to prove the release even if no work waits."""
    lane.backoff.until = lane.backoff.resting_until = LONG_AGO  # something may have been mended
    rolling = rolling and lane.rules.type is CONSUMER
    for worker in lane.workers.values():
        if not rolling or worker.stopping_since is not None:
            lane.stop(worker, reason, now, kill_after=kill_after)
    old = list(lane.workers) if rolling or trial else []
    _begin_rollout(lane, old, reason, kill_after, now, trial=trial)


def succeed(
    lane: LaneState,
    old: LaneState,
    superseded: list[int],
    same_command: bool,
    same_queues: bool,
    now: float,
) -> None:
    """Carry on from the same lane under other settings, which only new workers would have."""
    lane.finished, lane.cut_short, lane.backoffs = old.finished, old.cut_short, old.backoffs
    lane.workers, lane.scaling, lane.actions = old.workers, old.scaling, old.actions
    lane.jobs, lane.runs = old.jobs, old.runs
    lane.release_proved, lane.restarted_at_mark = old.release_proved, old.restarted_at_mark
    lane.backoff.worked = old.backoff.worked and same_command
    if same_queues:
        lane.evidence = old.evidence
    if old.rollout and (same_command or old.on_trial):
        lane.rollout = old.rollout
        lane.rollout.old += superseded
    if not lane.scaling:
        for worker in () if lane.runs else superseded:
            lane.stop(lane.workers[worker], "its settings changed", now)
        return
    lane.scaling.asked = None
    if not lane.rollout:  # with none superseded, a change that was being rolled out is taken back
        _begin_rollout(lane, superseded, "its settings changed", 0, now)
    stopping.roll(lane, now)


def _begin_rollout(
    lane: LaneState, old: list[int], reason: str, kill_after: float, now: float, trial: bool = False
) -> None:
    size = max(len(lane.active), lane.least)
    lane.rollout = None
    if old or trial:
        lane.rollout = Rollout(old, size, reason, kill_after, now, now, trial)
        lane.release_proved = False


def _vouch(lane: LaneState, worker: WorkerState, *, proves: bool) -> None:
    """It has booted. That is enough for a step only once some worker `proves` the release."""
    if not lane.rollout or _outdated(lane, worker):
        return
    lane.release_proved |= proves
    if lane.release_proved:
        lane.rollout.ready(worker)
        if not lane.scaling:
            lane.rollout = None


def _halt_rollout(lane: LaneState, cause: str) -> None:
    if rollout := lane.rollout:
        if not rollout.failure:
            lane.actions.append(RolloutHalted(cause))
        rollout.replaced, rollout.failure, lane.release_proved = False, cause, False


def _outdated(lane: LaneState, worker: WorkerState) -> bool:
    return worker.outdated or bool(lane.rollout and worker.id in lane.rollout.old)


def _progress(lane: LaneState, now: float) -> None:
    lane.evidence.progress.taken(now)
    lane.backoff.took_work()


def _judge_consumer(lane: LaneState, worker: WorkerState, outcome: Outcome, now: float) -> None:
    evidence, backoff = lane.evidence, lane.backoff
    lasted = outcome.run_time >= min(FAST_EXIT, lane.rules.healthy_after)
    if lasted or worker.activity.finished or now - evidence.progress.taken_at < FAST_EXIT:
        # Laravel exits 0 when it cannot reach its database, so a clean exit proves no release.
        took = not worker.activity.reporting and evidence.progress.taken_at >= worker.started
        enough = took or worker.activity.handled > 0 or outcome.run_time >= proof(lane)
        proved(lane, worker, crashed=outcome.failed, release_too=enough or not lane.on_trial)
        return
    if not evidence.depth:
        backoff.exited_empty(now)
    backoff.resting_until = max(backoff.resting_until, worker.started + LEAST_CYCLE)
    if backoff.futile:
        _halt_rollout(lane, "they exit at once with nothing done")


def _look_for_dropped_job(lane: LaneState) -> None:
    if lane.evidence.job_came_back():
        lane.actions.append(JobDropped(lane.evidence.unseen_job))


def _look_for_success(lane: LaneState) -> None:
    """Workers that send no events have finished messages if more have gone than they can hold.

    A poison message kills each worker before `healthy_after`, so nothing else would show it.
    """
    assert lane.scaling
    depth = lane.evidence.depth
    deepest = lane.scaling.deepest = max(lane.scaling.deepest, depth or 0)
    most_held = max(len(lane.workers), lane.target) * lane.rules.batch_size
    if depth is None or deepest - depth > most_held:
        lane.scaling.deepest = depth or 0
        if lane.workers and depth is not None and not lane.rollout and lane.rules.fleet_size == 1:
            lane.backoff.succeeded()
