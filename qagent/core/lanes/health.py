"""A lane's health. Status, the page, the metrics and the log all read it."""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

LONG_JOB = 600.0  # until then, workers that may be busy are no fault
MINIMUM_GRACE = 10.0


class Health(StrEnum):
    BLOCKED = "blocked"  # its env file or directory cannot be used
    FAILING = "failing"  # its workers fail, and none succeeds
    PAUSED = "paused"
    RUN_FAILED = "run_failed"  # a schedule's, and none has succeeded since
    RUN_SKIPPED = "run_skipped"
    STUCK = "stuck"  # work waits, and workers that have no job do not take it
    HUNG = "hung"  # work waits, and has for longer than jobs should last
    BELOW_MINIMUM = "below_minimum"
    UNSTABLE = "unstable"  # it works, but its consumers keep failing
    JOBS_FAILING = "jobs_failing"  # its workers run, and most recent jobs fail
    FUTILE = "futile"  # its workers exit with nothing done
    STALLED = "stalled"  # work waits, and nothing tells hung workers from long jobs
    LATE = "late"  # a message or a run has waited for longer than late_after
    UNKNOWN = "unknown"  # a queue cannot be read, so nothing tells whether work waits
    HEALTHY = "healthy"


class Symptoms(NamedTuple):
    failing: bool = False  # more than failure_limit failures since the last success
    paused: bool = False
    futile: bool = False  # six exits in a row took nothing
    silence: float = 0.0  # for how long work has waited with nothing taken, once that is unusual
    some_idle: bool = False  # by their events or the source's counts, as is `all_busy`
    all_busy: bool = False
    below_minimum: float = 0.0  # seconds
    frequent_failures: bool = False  # more than failure_limit within failure_window
    jobs_fail: bool = False
    late: bool = False
    unreadable: bool = False  # one of its queues
    run_failed: bool = False
    run_skipped: bool = False
    blocked: bool = False


# A lane moves to the first state whose condition holds, from whichever it was in. So no state can
# outlast its cause.
TRANSITIONS: tuple[tuple[Health, Callable[[Symptoms], object]], ...] = (
    (Health.BLOCKED, lambda lane: lane.blocked),
    (Health.FAILING, lambda lane: lane.failing),
    (Health.PAUSED, lambda lane: lane.paused),
    (Health.RUN_FAILED, lambda lane: lane.run_failed),
    (Health.RUN_SKIPPED, lambda lane: lane.run_skipped),
    (Health.STUCK, lambda lane: lane.silence and (lane.futile or lane.some_idle)),
    (Health.HUNG, lambda lane: lane.silence >= LONG_JOB),
    (Health.BELOW_MINIMUM, lambda lane: lane.below_minimum >= MINIMUM_GRACE),
    (Health.UNSTABLE, lambda lane: lane.frequent_failures),
    (Health.JOBS_FAILING, lambda lane: lane.jobs_fail),
    (Health.FUTILE, lambda lane: lane.futile),
    (Health.STALLED, lambda lane: lane.silence and not lane.all_busy),
    (Health.LATE, lambda lane: lane.late),
    (Health.UNKNOWN, lambda lane: lane.unreadable),
)

# Status shows these as "stuck".
NO_PROGRESS = (Health.STUCK, Health.HUNG, Health.STALLED)
# These have the lowest priority, so that lanes which work come first.
AILING = (Health.FAILING, *NO_PROGRESS)


def health_of(symptoms: Symptoms) -> Health:
    for health, holds in TRANSITIONS:
        if holds(symptoms):
            return health
    return Health.HEALTHY
