"""What a lane's steps and its health are called, in the log and in status."""

from collections.abc import Mapping

from qagent.config.model import LaneSpec
from qagent.core.lanes.evidence import Estimate
from qagent.core.lanes.health import NO_PROGRESS, Health
from qagent.core.lanes.state import (
    HealthChanged,
    JobDropped,
    LaneState,
    News,
    Resized,
    RolloutHalted,
    RunNews,
    RunNote,
)
from qagent.core.times import LONG_AGO
from qagent.runtime.workers.worker import lane_fields
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import count, duration, some

FUTILE_REMEDY = "check that the command reads this queue"
IN_MAINTENANCE = "its application is in maintenance mode"


def tell(news: News, lane: LaneState, spec: LaneSpec, seen: Estimate, now: float) -> None:
    name, fields = lane.name, lane_fields(spec)
    match news:
        case Resized(before, after, reason):
            busy = f", {seen.busy} busy" if seen.busy and seen.sure else ""
            text = (
                f"{name} scales from {before} to {count(after, 'worker')}: {reason} "
                f"({seen.ready:,} waiting{busy})"
            )
            report(Message.SCALED, text, before=before, after=after, depth=seen.ready, **fields)
        case JobDropped(hold):
            text = (
                f"{name} will not shrink for {duration(hold)}: work came back as a stopped worker "
                f"ended; make workers finish their job on {spec.settings.stop_signal.name}"
            )
            report(Message.SCALED, text, hold=round(hold), **fields)
        case RolloutHalted(cause):
            old = lane.rollout.old if lane.rollout else ()
            left = sum(each.id in old for each in lane.active)
            kept = (
                f"keeps {count(left, 'old worker')}, because" if left else "has no old worker, and"
            )
            text = f"{name} {kept} the new ones fail: {cause}"
            report(Message.ROLLOUT_HALTED, text, **fields)
        case RunNews(kind, text):
            usual = kind in (RunNote.SUCCEEDED, RunNote.MADE_UP, RunNote.PAUSED)
            report(Message.RUN if usual else Message.RUN_MISSED, f"{name} {text}", **fields)
        case HealthChanged(before, after):
            _tell_health(lane, before, after, fields, now)


def why_no_progress(lane: LaneState, now: float) -> str:
    nothing = f"nothing taken in {duration(lane.evidence.progress.silence(now))}"
    if lane.in_maintenance:
        return f"{nothing}, because {IN_MAINTENANCE}"
    if lane.backoff.futile:
        return f"{nothing}, and its workers keep exiting; {FUTILE_REMEDY}"
    them = count(len(lane.workers), "worker")
    if lane.health is Health.STUCK:
        by = "their own account" if lane.evidence.reporting else "the queue's counts"
        return f"{nothing} by {them}, idle by {by}; is the application in maintenance mode?"
    remedy = "" if lane.rules.stuck_after else '; "stuck_after" would replace them'
    return f"{nothing} by {them}, hung or on long jobs{remedy}"


def most_jobs_fail(lane: LaneState, now: float) -> str:
    """It names classes, and never an exception."""
    text = f"most jobs of {lane.name} fail"
    if not (lane.jobs and (counts := lane.jobs.trouble)):
        return text
    figures = f"{counts.failed:,}"
    if counts.reported:
        figures = f"{counts.reported:,} of {counts.reported + counts.handled:,}"
    classes = some(lane.jobs.classes(now), 2)
    text += f": {figures} in {duration(max(round(now - counts.began), 1))}"
    return f"{text}, such as {classes}" if classes else text


def _tell_health(
    lane: LaneState, before: Health, after: Health, fields: Mapping[str, object], now: float
) -> None:
    name, code = lane.name, lane.last_code
    if before is Health.FAILING:
        window = duration(lane.rules.failure_window)
        excused = f"is no longer failing: it has no work, and no failure in {window}"
        mended = lane.backoff.failed_at == LONG_AGO
        report(Message.LANE_RECOVERED, f"{name} {'has recovered' if mended else excused}", **fields)
    if after is Health.FAILING:
        text = (
            f"{name} is failing: {count(lane.backoff.count, 'failure')} and no success, the last "
            f"with exit code {code}; next try in "
            f"{duration(max(lane.backoff.until - now, 0))}"
        )
        report(Message.LANE_FAILING, text, exit_code=code, **fields)
    elif after is Health.JOBS_FAILING:
        text = f"{most_jobs_fail(lane, now)}; `qagent failed` has their exceptions"
        report(Message.JOBS_FAILING, text, **fields)
    elif after in NO_PROGRESS and before not in NO_PROGRESS:
        text = f"{name} makes no progress: work waits, {why_no_progress(lane, now)}"
        report(Message.LANE_STALLED, text, **fields)
    elif after is Health.FUTILE and before is not Health.STUCK:
        text = f"{name}: its workers exit and consume nothing, so their starts are slowed"
        why = IN_MAINTENANCE if lane.in_maintenance else FUTILE_REMEDY
        report(Message.LANE_FUTILE, f"{text}; {why}", **fields)
