"""A consumer's step: ask its strategy, and let its target follow."""

from qagent.core.events import Event, EventKind
from qagent.core.lanes import size as rule
from qagent.core.lanes.evidence import Estimate
from qagent.core.lanes.health import Health
from qagent.core.lanes.size import Skip
from qagent.core.lanes.state import LaneState, Resized, Scaling
from qagent.core.strategies import BUILT_IN, Load
from qagent.core.times import NEVER


def resize(lane: LaneState, scaling: Scaling, seen: Estimate, now: float) -> None:
    rules, size, evidence = lane.rules, scaling.size, lane.evidence
    stuck = lane.health is Health.STUCK
    most = min(rules.most, max(rules.least, 1)) if stuck else rules.most
    if (ticked := now >= scaling.tick_at) or not rules.autoscaled:
        scaling.tick_at = NEVER
    if rules.strategy == "fixed" or not rules.autoscaled:
        size.needed = most
        size.set(most, now)
        return
    size.set(max(size.target, rules.least), now)
    if size.target > most:
        set_target(lane, scaling, most, "it is stuck" if stuck else "its max is lower", now)
    _note_levels(lane, scaling, seen, now)
    if not lane.paused:
        asked = max(_ask(lane, scaling, seen, ticked, now), _floor(lane, scaling, seen))
        size.needed = min(max(asked, rules.least), most)
        if size.needed_at:  # a job may have come and gone since the last step
            size.needed_at[0] = max(size.needed_at[0], evidence.progress.taken_at)
        may_grow = rules.strategy != "backlog" and (ticked or rules.strategy not in rule.DIRECT)
        may_grow = may_grow or rule.has_waited(seen, rules) or bool(lane.missed_holders)
        target, skip = rule.follow(size, rules, seen, evidence.boot or 0, may_grow, now)
        if asked != size.needed == size.target:
            skip = Skip.AT_MAX if asked > target else Skip.AT_MIN
        if ticked and skip:
            size.skipped[skip] += 1
        if target != size.target:
            woke = "messages wait" if seen.ready else "a queue is missing" * evidence.missing
            reason = (not size.target and woke) or f"{rules.strategy} asks for {asked}"
            if lane.missed_holders and target > size.target:
                reason = "an earlier worker left a job unfinished"
            elif lane.needs_trial_worker and not (size.target or seen.ready):
                reason = "to try the new release"
            set_target(lane, scaling, target, reason, now)
    if size.target or rules.strategy not in BUILT_IN:
        scaling.tick_at = min(scaling.tick_at, now + rules.autoscaler_interval)


def set_target(lane: LaneState, scaling: Scaling, target: int, reason: str, now: float) -> None:
    size = scaling.size
    lane.actions.append(Resized(size.target, target, reason))
    size.ups += target > size.target
    size.downs += target < size.target
    size.set(target, now)


def note_event(lane: LaneState, event: Event, now: float) -> None:
    if lane.scaling and lane.rules.strategy != "backlog":  # which needs no rates
        active = lane.active
        levels = lane.evidence.depth or 0, sum(each.activity.busy for each in active), len(active)
        finished = event.kind in (EventKind.HANDLED, EventKind.FAILED)
        lane.scaling.averages.note(levels, _window(lane), now, finished)


def _note_levels(lane: LaneState, scaling: Scaling, seen: Estimate, now: float) -> None:
    workers = len(lane.active)
    busy = workers if seen.ready and not seen.sure else seen.busy
    scaling.averages.note((seen.ready, busy, workers), _window(lane), now)


def _window(lane: LaneState) -> float:
    return lane.rules.smoothing_window or lane.rules.autoscaler_interval


def _ask(lane: LaneState, scaling: Scaling, seen: Estimate, ticked: bool, now: float) -> int:
    """A strategy that goes by averages is asked once in each `autoscaler_interval`."""
    rules, known = lane.rules, lane.evidence.known
    if rules.strategy == "backlog":
        scaling.asked = rule.backlog(seen, rules)
    elif ticked or rules.strategy in rule.DIRECT:
        load = _load(lane, scaling, seen)
        if rules.strategy in BUILT_IN:
            scaling.asked = BUILT_IN[rules.strategy](load, rules)
        elif known or seen.ready:
            lane.actions.append(load)
    if scaling.asked is None or not known:  # an unknown depth never shrinks a lane
        return max(scaling.asked or 0, scaling.size.target) if seen.ready else scaling.size.target
    return scaling.asked


def _floor(lane: LaneState, scaling: Scaling, seen: Estimate) -> int:
    """Some workers create their own queue, so a missing one needs a worker as messages do."""
    in_hand = seen.busy + sum([had for number, had in scaling.died if number < lane.rules.most])
    owed = len(lane.active) + len(missed) if (missed := lane.missed_holders) else 0
    one = seen.ready > 0 or lane.evidence.missing or lane.needs_trial_worker
    return max(min(in_hand, scaling.size.target), owed, one)


def _load(lane: LaneState, scaling: Scaling, seen: Estimate) -> Load:
    rules, evidence, averages = lane.rules, lane.evidence, scaling.averages
    depths = (each.depth or 0 if each else 0 for each in evidence.readings)
    mean_busy, throughput = averages.mean(averages.busy), averages.mean(averages.finished)
    return Load(
        lane.name,
        rules.least,
        rules.most,
        rules.batch_size,
        depth=seen.ready,
        depths=dict(zip(lane.queues, depths, strict=True)),
        workers=len(lane.active),
        busy=seen.busy if rules.strategy in rule.DIRECT else mean_busy,
        idle=max(averages.mean(averages.workers) - mean_busy, 0),
        throughput=throughput,
        arrivals=max(throughput + averages.mean(averages.growth), 0),
        service_time=averages.service_time,
        reporting=evidence.reporting,
        oldest_age=evidence.oldest_age if seen.ready else None,
    )
