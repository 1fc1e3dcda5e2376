"""What is remembered of a schedule's runs. Times are Unix times, unless they say otherwise."""

from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import NamedTuple

from qagent.core.scheduling.model import Wait

TOLD_WITHIN = 90.0  # a mishap shows for this long at least, so that it becomes a notice
MOST_SIZES = 32
LARGE, CREEP = 1.5, 1.05  # times the small size: what is remembered, and how fast that rises
SIZE_LASTS = 35 * 86400.0  # from one run of a monthly job to the next


class Result(StrEnum):
    RUNNING = auto()
    SUCCEEDED = auto()
    FAILED = auto()
    INTERRUPTED = auto()  # the agent or the host died during it


class Run(NamedTuple):
    due: float
    started: float
    triggered: bool = False
    result: Result = Result.RUNNING
    seconds: float | None = None
    exit_code: int | None = None


class DueRun(NamedTuple):
    due: float
    triggered: bool = False
    missed: bool = False  # by a stop or a pause, so it is made up only within catch_up


class MishapKind(StrEnum):
    FAILED = auto()
    SKIPPED = auto()
    LATE = auto()


class Mishap(NamedTuple):
    kind: MishapKind
    text: str  # it quotes no output
    at: float
    mended: bool = False


class PastSize(NamedTuple):
    size: int
    at: float


@dataclass(slots=True)
class RunRecord:
    """It is stored, and so outlives the agent."""

    calendar: str = ""
    counted_to: float = 0.0  # each run that was due by then has started, waits, or was skipped
    waiting: DueRun | None = None
    running: dict[int, Run] = field(default_factory=dict)  # by worker id
    last: Run | None = None  # to end
    triggered: Run | None = None  # the last of those to start, for whoever waits for it
    last_success: float | None = None
    missed: int = 0
    mishap: Mishap | None = None
    # The largest runs, by their time of day: Laravel's one schedule is small for 1,439 minutes,
    # and then starts the nightly import.
    sizes: dict[str, PastSize] = field(default_factory=dict)
    small_size: int = 0  # of the smallest of recent runs

    def note_size(self, time_of_day: str, size: int, now: float) -> None:
        stands_out = size > LARGE * self.small_size or time_of_day in self.sizes
        self.small_size = min(size, int(CREEP * self.small_size) or size)
        if stands_out and size >= self.size_at(time_of_day, now):
            self.sizes[time_of_day] = PastSize(size, now)
        if len(self.sizes) > MOST_SIZES:
            del self.sizes[min(self.sizes, key=lambda each: self.size_at(each, now))]

    def size_at(self, time_of_day: str, now: float) -> int:
        past = self.sizes.get(time_of_day)
        return past.size if past and now - past.at < SIZE_LASTS else 0

    def note_mishap(self, kind: MishapKind, text: str, now: float) -> None:
        if kind is not MishapKind.LATE or not self.mishap or self.mishap.mended:
            self.mishap = Mishap(kind, text, now)

    def mend(self) -> None:
        self.mishap = self.mishap and self.mishap._replace(mended=True)

    def forget_mishap(self, now: float) -> None:
        if self.mishap and self.mishap.mended and abs(now - self.mishap.at) >= TOLD_WITHIN:
            self.mishap = None


@dataclass(slots=True)
class Runs:
    """What only a schedule has."""

    record: RunRecord = field(default_factory=RunRecord)
    epoch: float = 0.0  # Unix time less monotonic time
    next: float | None = None  # None has it worked out anew
    waiting_since: float | None = None  # monotonic
    waited_for: Wait | None = None  # by the last plan
    late: bool = False  # the run that waits
    expected_size: int = 0  # of the run that waits or comes next, by its time of day
