"""Something that is wrong, or may be."""

from enum import Enum, auto
from typing import NamedTuple


class ProblemKind(Enum):
    FAILING = auto()
    FREQUENT_FAILURES = auto()
    JOBS_FAILING = auto()
    FAILED_UNREAD = auto()
    ROLLOUT_HALTED = auto()
    STUCK = auto()
    STALLED = auto()
    FUTILE = auto()
    MAINTENANCE = auto()
    BELOW_MINIMUM = auto()
    LATE = auto()
    RUN_FAILED = auto()
    RUN_SKIPPED = auto()
    RUN_LATE = auto()
    RUNS_UNSTORED = auto()
    DRAIN_OVERDUE = auto()
    HOLD_OVERDUE = auto()
    UNUSABLE_FILE = auto()
    SOURCE = auto()
    DEPTH_COMMAND = auto()
    DEPTH_UNKNOWN = auto()
    MISSING_QUEUE = auto()
    UNWATCHED = auto()
    UNLISTED = auto()
    UNSHARED = auto()
    NEVER_FITS = auto()
    MEMORY_SHORT = auto()
    MEMORY_UNREADABLE = auto()
    PAUSES_DAMAGED = auto()
    PAUSE_ABANDONED = auto()
    PLUGIN = auto()
    UNDELIVERED = auto()
    UPGRADE_REFUSED = auto()
    RELOAD_REFUSED = auto()
    NEEDS_RESTART = auto()
    PAUSED = auto()
    POOL_TOO_SMALL = auto()


class Problem(NamedTuple):
    kind: ProblemKind
    summary: str  # in the agent's own words: it quotes no command, file or output
    lane: str | None = None
    in_full: str | None = None
    subject: str = ""  # which tells apart those of one kind that have no lane
    paused: bool = False  # its lane is, so nothing is retried

    @property
    def text(self) -> str:
        return self.in_full or self.summary
