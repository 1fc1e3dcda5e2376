"""When a schedule runs. Each run that comes due starts once, or is reported as skipped.

At most one run waits. The next to come due takes its place, so a stop is made up for once.
"""

from qagent.core.lanes.runs import TOLD_WITHIN, DueRun, MishapKind, Result, Run, Runs
from qagent.core.lanes.state import LaneState, RunNews, RunNote
from qagent.core.lanes.workers import Outcome, WorkerState
from qagent.core.scheduling.model import Wait
from qagent.text import count, duration

ON_TIME = 10.0  # a run that is noticed later than this was missed
# Laravel runs what is due in the minute in which it has booted. A run that started just before
# the next would do that one's work, and so do it twice.
LAST_MOMENT = 5.0
LEAD = 60.0  # for which the pool does not grow into the next run's memory
LONGEST_STEP_BACK = 3 * 3600.0  # after a longer one the clock had been wrong, as cron has it
MOST_COUNTED = 200  # of the runs that one stop has missed
MARGIN = 0.01  # so that no run starts early

_WAITED = {
    Wait.MEMORY: "it waited for memory until the next was due",
    Wait.SCHEDULE_SLOT: "all schedule_slots were in use until the next was due",
    Wait.SHUTDOWN: "the agent was stopping",
}
_STOPPED = "the agent was not running, or the clock jumped"


def advance(lane: LaneState, runs: Runs, now: float) -> int:
    """Return how many workers it could use, and set when to look again."""
    record, rules, wall = runs.record, lane.rules, now + runs.epoch - MARGIN
    assert rules.calendar
    _follow_calendar(lane, runs, wall)
    if runs.next is None:
        runs.next = rules.calendar.after(record.counted_to)
    if wall >= runs.next:
        _come_due(lane, runs, wall)
    if record.waiting and not record.waiting.triggered:
        _skip_if_impossible(lane, runs, record.waiting, wall)
    record.forget_mishap(wall)
    moments = [runs.next, runs.next - LEAD]
    if record.mishap:
        moments.append(record.mishap.at + TOLD_WITHIN)
    if record.waiting and not lane.paused:
        runs.waiting_since = runs.waiting_since or now
        moments.append(runs.next - LAST_MOMENT)
        moments.append(wall + _note_lateness(lane, runs, record.waiting, now))
    else:
        runs.waiting_since, runs.late = None, False
    coming = record.waiting.due if record.waiting else runs.next
    runs.expected_size = record.size_at(rules.calendar.time_of_day(coming), wall)
    lane.due = now + max(min(each for each in moments if each > wall) - wall, MARGIN)
    return int(record.waiting is not None)


def is_near(lane: LaneState, within: float, now: float) -> bool:
    """Whether a run waits to start here, or will that soon."""
    if not (runs := lane.runs) or lane.paused:
        return False
    soon = runs.next is None or runs.next - (now + runs.epoch) <= within
    return runs.record.waiting is not None or (soon and lane.rules.runs_here)


def trigger(runs: Runs, now: float) -> None:
    """A run that waits already serves for both."""
    waiting = runs.record.waiting or DueRun(now + runs.epoch)
    runs.record.waiting = waiting._replace(triggered=True)
    runs.record.triggered = None


def started(lane: LaneState, runs: Runs, worker: WorkerState, now: float) -> None:
    record, wall = runs.record, now + runs.epoch
    assert record.waiting and lane.rules.calendar
    waiting, record.waiting = record.waiting, None
    record.running[worker.id] = run = Run(waiting.due, wall, waiting.triggered)
    if run.triggered:
        record.triggered = run
    runs.waiting_since, runs.waited_for, runs.late = None, None, False
    if record.mishap and record.mishap.kind is MishapKind.LATE:
        record.mend()
    if waiting.missed:
        text = f"makes up the run of {lane.rules.calendar.show(waiting.due)}"
        lane.actions.append(RunNews(RunNote.MADE_UP, text))


def ended(lane: LaneState, runs: Runs, worker: WorkerState, outcome: Outcome, now: float) -> None:
    record, calendar, wall = runs.record, lane.rules.calendar, now + runs.epoch
    if not (calendar and (run := record.running.pop(worker.id, None))):
        return  # it was started while the lane was of another type
    result = Result.FAILED if outcome.failed else Result.SUCCEEDED
    record.last = run._replace(result=result, seconds=outcome.run_time, exit_code=outcome.code)
    if run == record.triggered:
        record.triggered = record.last
    if outcome.peak and not run.triggered:
        record.note_size(calendar.time_of_day(run.due), outcome.peak, wall)
    name, took = f"the run of {calendar.show(run.due)}", duration(outcome.run_time)
    if outcome.failed:
        how = "ran out of memory" if outcome.oom else f"ended with exit code {outcome.code}"
        how = "was stopped" if outcome.cut_short and not outcome.oom else how
        record.note_mishap(MishapKind.FAILED, f"failed: {name} {how} after {took}", wall)
        return
    record.last_success = wall
    record.mend()
    if run.triggered:  # by somebody who is looking
        record.mishap = None
    lane.actions.append(RunNews(RunNote.SUCCEEDED, f"has finished {name} in {took}"))


def carry_on(lane: LaneState, runs: Runs, now: float) -> None:
    """From the record that an earlier agent has left."""
    record, calendar = runs.record, lane.rules.calendar
    assert calendar
    record.waiting = record.waiting and record.waiting._replace(triggered=False, missed=True)
    while record.running:
        record.last = record.running.popitem()[1]._replace(result=Result.INTERRUPTED)
        if record.last.triggered:
            record.triggered = record.last
        text = f"failed: the agent or the host died in the run of {calendar.show(record.last.due)}"
        record.note_mishap(MishapKind.FAILED, text, now + runs.epoch)
        lane.actions.append(RunNews(RunNote.MISHAP, text))


def _follow_calendar(lane: LaneState, runs: Runs, wall: float) -> None:
    """A new schedule begins now. After a short step back, no run is made a second time."""
    record, calendar = runs.record, str(lane.rules.calendar)
    if record.counted_to > wall + LONGEST_STEP_BACK:
        text = f"begins anew: the clock has gone back by {duration(record.counted_to - wall)}"
        lane.actions.append(RunNews(RunNote.CLOCK, text))
        record.counted_to, runs.next = wall, None
    if record.calendar != calendar:
        record.calendar, runs.next = calendar, None
        record.counted_to = max(record.counted_to, wall + MARGIN)


def _come_due(lane: LaneState, runs: Runs, wall: float) -> None:
    record, calendar = runs.record, lane.rules.calendar
    assert calendar and runs.next is not None
    dues, uncounted = [runs.next], False
    while (following := calendar.after(dues[-1])) <= wall:
        dues.append(following)
        if len(dues) == MOST_COUNTED:
            dues[-1], uncounted = _latest(lane, following, wall), True
    record.counted_to, runs.next = dues[-1], following
    if not lane.rules.runs_here:
        return
    waiting = record.waiting
    if waiting and not waiting.triggered:
        _skip(lane, runs, [waiting.due], _why_it_waited(lane, runs), wall)
    if dues[:-1]:
        _skip(lane, runs, dues[:-1], _STOPPED, wall, uncounted)
    triggered = waiting is not None and waiting.triggered
    record.waiting = DueRun(dues[-1], triggered, missed=wall - dues[-1] > ON_TIME)


def _latest(lane: LaneState, known: float, wall: float) -> float:
    """The last run that is due by now, without going through all since `known`."""
    assert lane.rules.calendar
    reach, after = 60.0, lane.rules.calendar.after
    while wall - reach > known and after(wall - reach) > wall:
        reach *= 2
    latest = after(wall - reach) if wall - reach > known else known
    while (following := after(latest)) <= wall:
        latest = following
    return latest


def _skip_if_impossible(lane: LaneState, runs: Runs, waiting: DueRun, wall: float) -> None:
    rules = lane.rules
    assert runs.next is not None
    if lane.paused:
        runs.record.waiting = waiting = waiting._replace(missed=True)
    # Once it has been found in time to be made up, it waits for room like any other.
    too_old = runs.waiting_since is None and wall - waiting.due > max(rules.catch_up, ON_TIME)
    overlaps = lane.workers and rules.overlap == "skip"
    if waiting.missed and too_old:
        cause = f"{_why_it_waited(lane, runs)}, and catch_up is over"
    elif wall >= runs.next - LAST_MOMENT or (overlaps and not lane.paused):
        cause = _why_it_waited(lane, runs)
    else:
        return
    runs.record.waiting = None
    _skip(lane, runs, [waiting.due], cause, wall)


def _why_it_waited(lane: LaneState, runs: Runs) -> str:
    if lane.paused:
        return "a file that it needs cannot be used" if lane.blocked else "it is paused"
    if lane.workers and lane.rules.overlap != "allow":
        return "the run before it is still going"
    return _WAITED.get(runs.waited_for, _STOPPED) if runs.waited_for else _STOPPED


def _skip(
    lane: LaneState, runs: Runs, dues: list[float], cause: str, wall: float, uncounted: bool = False
) -> None:
    assert lane.rules.calendar
    first = lane.rules.calendar.show(dues[0])
    which = f"the run of {first}"
    if len(dues) > 1:
        which = f"{'at least ' * uncounted}{count(len(dues), 'run')} from {first} on"
    text = f"skipped {which}: {cause}"
    if lane.paused and not lane.blocked:  # as the operator wished
        lane.actions.append(RunNews(RunNote.PAUSED, text))
        return
    runs.record.missed += len(dues)
    runs.record.note_mishap(MishapKind.SKIPPED, text, wall)
    lane.actions.append(RunNews(RunNote.MISHAP, text))


def _note_lateness(lane: LaneState, runs: Runs, waiting: DueRun, now: float) -> float:
    """Return how long it has until it is late."""
    limit, calendar = lane.rules.late_after, lane.rules.calendar
    if limit is None or runs.late or not (calendar and runs.waiting_since):
        return 0.0
    if (left := runs.waiting_since + limit - now) <= 0:
        runs.late = True
        text = f"is late: the run of {calendar.show(waiting.due)} waited for over {duration(limit)}"
        runs.record.note_mishap(MishapKind.LATE, text, now + runs.epoch)
        lane.actions.append(RunNews(RunNote.MISHAP, text))
    return left
