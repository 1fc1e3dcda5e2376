"""Starting a schedule's run by hand."""

from collections.abc import Sequence

from qagent.core.lanes import timetable
from qagent.host import clock
from qagent.runtime.control import pausing
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.pool import Pool
from qagent.service.control.protocol import Refused, Reply
from qagent.text import some


def trigger(pool: Pool, patterns: Sequence[str]) -> Reply:
    """All of those named, or none. Raises Refused."""
    if not patterns:
        raise Refused("name the schedule to run")
    names = pausing.pick(patterns, pausing.names_of(pool.config.lanes.values()))
    chosen = [(lane, runs) for lane, runs in pool.run_keeper.scheduled if lane.name in names]
    if not chosen:
        raise Refused(f"only a [schedule:NAME] can be triggered, and not {some(names)}")
    if pool.stopping:
        raise Refused("the agent is stopping, and starts no run")
    if refusals := [f"{lane.name} {why}" for lane, _ in chosen if (why := _obstacle(lane))]:
        raise Refused(*refusals[: pausing.MOST_ERRORS])
    for lane, runs in chosen:
        timetable.trigger(runs, clock.now())
        lane.touch()
    lanes = [lane.name for lane, _ in chosen]
    message = pausing.describe("triggered", patterns, lanes)
    return {"message": message, "warnings": [], "lanes": lanes}


def _obstacle(lane: Lane) -> str | None:
    if lane.paused:
        return "is paused; resume it first"
    if lane.state.blocked:
        return "cannot use its env_file or directory; `qagent status` says why"
    if lane.workers and lane.state.rules.overlap == "skip":
        return 'is still running, and has "overlap = skip"'
    return None
