"""What the planner is given, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntFlag, StrEnum, auto
from typing import NamedTuple

from qagent.core.lane_type import SCHEDULE, TASK, LaneType
from qagent.core.memory.room import Room
from qagent.core.times import LONG_AGO


class Prefer(IntFlag):
    """The values are Spryker's, so that its bitmask can be used as it is."""

    NONE = 0
    PUBLISH = 2
    SYNC = 4
    BIG = 8
    SMALL = 16
    DEFAULT_STORE = 32
    FAST = 64
    SLOW = 128
    ONLY = 256


class Wait(StrEnum):
    """Why a lane is not getting another worker."""

    SLOT = "slot"
    SCHEDULE_SLOT = "schedule_slot"
    MEMORY = "memory"
    SPAWN_INTERVAL = "spawn_interval"
    BACKOFF = "backoff"
    STUCK = "stuck"
    MAX = "max"
    PREFER = "prefer"
    FLEET = "fleet"
    SOURCE = "source"
    FILES = "files"
    PAUSE = "pause"
    SHUTDOWN = "shutdown"


@dataclass(frozen=True)
class Policy:
    pool_size: int
    ordered: bool = False
    prefer: Prefer = Prefer.NONE
    big_queue_batches: int = 100
    max_wait: float = 10.0
    spawn_interval: float = 0.0
    spare_slots: int = 0
    rebalance_interval: float = 10.0
    schedule_slots: int = 4


class Need(NamedTuple):
    """The memory of one more worker, in bytes."""

    expected: int = 0
    least: int = 0  # what it takes as often as not, which is enough for a worker that is owed


@dataclass(slots=True)  # never changed, but not frozen, which would triple the cost of making one
class LaneView:
    """One lane at one moment. A pass reads thousands, and slots are faster than a tuple."""

    name: str
    order: int  # place in the configuration
    workers: int  # without draining ones
    wanted: int  # how many more it could use now, after its cap and its backoff
    depth: int  # waiting messages that no starting worker is about to take
    batch_size: int = 1
    priority: int = 0
    weight: float = 1.0
    kind: str | None = None
    default_store: bool = False
    run_time: float | None = None
    waiting_since: float | None = None  # since when it has had work and no worker
    need: int = 0  # the bytes that one more worker is expected to take
    least_need: int | None = None  # if less will do for a worker that it is owed
    type: LaneType = TASK
    least: int = 0  # the workers it is owed, whatever others want
    needed: int | None = None  # of a consumer: the workers its load needs, whatever its cooldowns
    idle: int = 0  # workers that it does not need, and that have no job
    sure: bool = True  # of that; otherwise only its depth says so
    protected: int = 0  # workers whose turn is not over
    finishing: bool = False  # all have a job and nothing waits, so a signal frees no slot sooner
    gave_way_at: float = LONG_AGO  # with a worker that it needed
    kept: int = 0  # free slots that no other lane may have, even while it cannot use them
    paired: bool = False  # it is failing, and due to try two workers at once
    last_run: float = 0.0  # of a schedule: when that began. The longest ago goes first
    due_soon: bool = False  # of a schedule


class How(StrEnum):
    DRAIN = auto()  # a consumer is signalled, and a task is left to finish
    FORCE = auto()  # signalled whatever it is, and killed after stop_timeout
    KILL = auto()
    FREEZE = auto()  # until it is thawed or killed
    THAW = auto()
    KILL_IDLE = auto()  # which is no failure, and cuts no job short


class Stop(NamedTuple):
    lane: str
    reason: str
    worker: int | None = None  # or else the one that the lane misses least
    how: How = How.DRAIN
    kill_after: float = 0.0  # of a drain; 0 is never


@dataclass(frozen=True)
class Snapshot:
    policy: Policy
    lanes: Sequence[LaneView]  # lanes with neither work nor workers may be left out
    occupied: int  # slots in use, draining workers included
    room: Room = field(default_factory=Room)
    newest_task: float | None = None  # when the youngest running task started
    freeing: int = 0  # slots that should come free soon: young tasks and newly draining workers
    leaving: int = 0  # those of them whose consumers have only just been signalled
    unserved: int = 0  # lanes that have no worker and are not paused, with or without work
    stops: Sequence[Stop] = ()  # that lanes and the memory gate have asked for
    last_start: float | None = None
    median_run_time: float | None = None
    overdue_turn: bool = True  # whether the next free slot goes to a lane past max_wait
    schedules: Sequence[LaneView] = ()  # which are not among `lanes`, and not in `occupied`
    runs_going: int = 0
    # These two are only worked out while a run waits.
    giving_back: float = 0.0  # the memory of young tasks, new drains, and workers just gone
    long_jobs: bool = False  # a task or a drain has lasted for max_wait
    aside: int = 0  # the memory of a coming run, which lanes that have a worker leave unused


class Start(NamedTuple):
    lane: LaneView
    overdue: bool = False
    owed: bool = False

    @property
    def reason(self) -> str:
        if self.lane.type is SCHEDULE:
            return "it is due"
        if self.owed:
            return "below its minimum"
        return "waited past max_wait" if self.overdue else "its share"


@dataclass(frozen=True)
class Plan:
    starts: Sequence[Start] = ()
    waits: Mapping[str, Wait] = field(default_factory=dict)  # lanes left wanting, by name
    overdue_turn: bool = True
    wake_at: float | None = None  # when time alone will change the answer
    stops: Sequence[Stop] = ()
