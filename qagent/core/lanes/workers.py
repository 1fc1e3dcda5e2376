"""What a lane knows of one worker."""

from dataclasses import dataclass, field
from typing import NamedTuple

from qagent.core.events import Activity
from qagent.core.times import LONG_AGO


@dataclass(slots=True, eq=False)
class WorkerState:
    id: int
    number: int  # in its lane; a replacement inherits it
    started: float
    activity: Activity = field(default_factory=Activity)
    first_job: float | None = None  # when it took that
    received_at: float = LONG_AGO  # its latest job, by its events
    healthy: bool = False  # it has lived long enough to count as a success
    outdated: bool = False  # it runs what has been replaced, so its fate says nothing of the lane
    uncounted: bool = False  # it may be on a job that its lane's counts do not show
    # The rest is about its drain.
    stopping_since: float | None = None
    presumed_idle: bool | None = None  # as that began, with only the depth to go by
    has_heard: bool = False  # the signal came after its boot, and the counts show a job since
    frozen_since: float | None = None  # while it is checked for a job, before a kill
    forced_out: bool = False  # SIGKILL has been ordered, now or after stop_timeout


class Outcome(NamedTuple):
    code: int  # 128 + N after signal N
    signalled: bool
    failed: bool
    run_time: float
    oom: bool = False
    cut_short: bool = False  # it had a job, as far as is known, and was not left to finish it
    peak: int | None = None  # its size
