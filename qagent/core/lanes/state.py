"""All that is remembered of a lane, and what a step of it gives out. It is plain data."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from qagent.core.lane_type import CONSUMER, SCHEDULE
from qagent.core.lanes.averages import Averages
from qagent.core.lanes.backoff import Backoff
from qagent.core.lanes.evidence import Evidence
from qagent.core.lanes.health import Health
from qagent.core.lanes.jobs import JobLedger
from qagent.core.lanes.rollout import Rollout
from qagent.core.lanes.rules import Rules
from qagent.core.lanes.runs import Runs
from qagent.core.lanes.size import Sizing
from qagent.core.lanes.workers import WorkerState
from qagent.core.scheduling.model import How, Stop, Wait
from qagent.core.strategies import Load
from qagent.core.times import LONG_AGO, NEVER


class Resized(NamedTuple):
    before: int
    after: int
    reason: str


class HealthChanged(NamedTuple):
    before: Health
    after: Health


class JobDropped(NamedTuple):
    """By a worker that was presumed idle. The next is left alone for `hold` seconds."""

    hold: float


class RolloutHalted(NamedTuple):
    cause: str


class RunNote(Enum):
    SUCCEEDED = auto()
    MADE_UP = auto()
    PAUSED = auto()
    MISHAP = auto()
    CLOCK = auto()


class RunNews(NamedTuple):
    kind: RunNote
    text: str  # it follows the lane's name


News = Resized | HealthChanged | JobDropped | RolloutHalted | RunNews
Action = Stop | Load | News  # for the plan, for the lane's own strategy, and for the log


@dataclass(slots=True)
class Scaling:
    """What only a consumer has."""

    size: Sizing = field(default_factory=Sizing)
    averages: Averages = field(default_factory=Averages)
    asked: int | None = None  # by its strategy, when that last answered
    tick_at: float = NEVER  # the end of this autoscaler_interval
    just_read: bool = False
    gave_way_at: float = LONG_AGO  # with a worker that it needed
    deepest: int = 0  # since the depth last showed that messages were finished
    # Symfony on Redis keeps a job for the next worker of the same name, and no depth shows it.
    # These are the numbers of workers that died, the latest last, and whether each had a job.
    died: list[tuple[int, bool]] = field(default_factory=list)
    holders: list[int] = field(default_factory=list)  # those for which the source does keep one


@dataclass(slots=True)
class LaneState:
    name: str
    queues: tuple[str, ...]
    evidence: Evidence
    scaling: Scaling | None
    runs: Runs | None = None
    rules: Rules = field(init=False)  # from the configuration, so an upgrade does not hand it over
    # By id, draining ones included. They are handed over with their processes.
    workers: dict[int, WorkerState] = field(init=False, default_factory=dict)
    backoff: Backoff = field(default_factory=Backoff)
    rollout: Rollout | None = None
    release_proved: bool = False  # by a new worker, since the last rollout began or failed
    restarted_at_mark: str = ""  # what its `restart_on` was at its last restart
    jobs: JobLedger | None = None  # once events or a [failed:NAME] can tell of them
    health: Health = Health.HEALTHY
    paused: bool = False  # by an operator, or because it is blocked
    blocked: bool = False  # a file that its workers need cannot be used
    in_maintenance: bool = False  # work waits, and its application is down on purpose
    ahead: int = 0  # agents of the fleet that have their turn at its messages first
    early: bool = False  # its work was seen while other lanes' readings were still to come
    wanted: int = 0  # more workers, after its cap and its backoff
    wait: Wait | None = None  # why it wants fewer than it could use
    waiting: int = 0  # the messages that those are for
    waiting_since: float | None = None  # with work and no worker
    below_since: float | None = None  # its minimum
    due: float = NEVER  # when time alone next changes something
    finished: int = 0  # workers that succeeded
    cut_short: int = 0  # jobs
    backoffs: int = 0
    last_failure: str = ""  # how it ended
    last_code: int = 0
    actions: list[Action] = field(init=False, default_factory=list)  # not yet taken

    @classmethod
    def new(cls, name: str, queues: tuple[str, ...], rules: Rules) -> "LaneState":
        scaling = Scaling() if rules.type is CONSUMER else None
        runs = Runs() if rules.type is SCHEDULE else None
        evidence = Evidence([None] * len(queues), [None] * len(queues))
        lane = cls(name, queues, evidence, scaling, runs)
        lane.rules = rules
        return lane

    @property
    def active(self) -> list[WorkerState]:
        return [each for each in self.workers.values() if each.stopping_since is None]

    @property
    def target(self) -> int:
        return self.scaling.size.target if self.scaling else 0

    @property
    def unmet(self) -> int:
        return 0 if self.paused else max(self.target - len(self.active), 0)

    @property
    def least(self) -> int:
        """The workers that it is owed now. The slot that a rollout frees is the replacement's."""
        if self.paused:
            return 0
        if self.rollout and not self.rollout.failure:
            return max(self.rules.least, min(self.rollout.size, self.target))
        return self.rules.least

    @property
    def on_trial(self) -> bool:
        return self.rollout is not None and self.rollout.trial and not self.release_proved

    @property
    def needs_trial_worker(self) -> bool:
        """Whatever its queues hold. An old worker that is left will be replaced by one."""
        if not (self.rollout and self.on_trial):
            return False
        return not any(each.id in self.rollout.old for each in self.active)

    @property
    def missed_holders(self) -> list[int]:
        """The numbers for which a job is kept, and that no worker has."""
        if not (self.scaling and self.scaling.holders):
            return []
        taken = {each.number for each in self.workers.values()}
        return [number for number in self.scaling.holders if number not in taken]

    @property
    def free_number(self) -> int:
        """One for which a job is kept or may be, or else the lowest that no worker has."""
        died = [number for number, _ in self.scaling.died] if self.scaling else []
        if inherited := [each for each in died + self.missed_holders if each < self.rules.most]:
            return inherited[-1]
        taken = {each.number for each in self.workers.values()}
        return min(set(range(len(taken) + 1)) - taken)

    def is_late(self, now: float) -> bool:
        limit = self.rules.late_after
        return limit is not None and not self.paused and self.evidence.longest_wait(now) > limit

    def stop(
        self,
        worker: WorkerState,
        reason: str,
        now: float,
        how: How = How.DRAIN,
        kill_after: float = 0.0,
    ) -> None:
        if worker.stopping_since is None:
            worker.stopping_since = now
        self.actions.append(Stop(self.name, reason, worker.id, how, kill_after))
