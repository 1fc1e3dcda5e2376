"""Counting cycles, workers and the time spent in each state."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from qagent.core.carried import Carried
from qagent.core.scheduling.model import Wait
from qagent.core.statistics.shortage import MEASURES

SUMMARY_VERSION = 1
CYCLES = ("total", "skipped", "empty", "no_slot", "no_memory", "cooldown")


class State(StrEnum):
    """What a pass of the planner leaves behind."""

    EMPTY = "empty"  # no work and no workers
    WORKING = "working"  # workers run, and nothing waits for the pool
    NO_SLOT = "no_slot"
    NO_MEMORY = "no_memory"
    COOLDOWN = "cooldown"  # spawn_interval, or a lane's backoff


_BLOCKED = {
    Wait.MEMORY: State.NO_MEMORY,
    Wait.SLOT: State.NO_SLOT,
    Wait.SPAWN_INTERVAL: State.COOLDOWN,
    Wait.BACKOFF: State.COOLDOWN,
}


def state_of(waits: set[Wait], workers: int) -> State:
    for wait, state in _BLOCKED.items():
        if wait in waits:
            return state
    return State.WORKING if workers else State.EMPTY


class Stats:
    """Totals since the agent started."""

    state: Carried[State]
    cycles: Carried[dict[str, int]]
    seconds: Carried[dict[State, float]]
    spawned: Carried[int]
    failed: Carried[int]
    max_concurrent: Carried[int]
    queues: Carried[Counter[str]]
    stores: Carried[Counter[str]]
    schedules: Carried[Counter[str]]
    exit_codes: Carried[Counter[int]]
    failures: Carried[dict[str, Counter[int]]]
    jobs_done: Carried[Counter[str]]
    jobs_failed: Carried[Counter[str]]
    longest_waits: Carried[dict[str, float]]
    recent_concurrent: Carried[int]
    recent_waits: Carried[dict[str, float]]
    _shortage: Carried[dict[str, float]]
    _at: Carried[float]

    def __init__(self, now: float) -> None:
        self.state = State.EMPTY
        self.cycles = dict.fromkeys(CYCLES, 0)
        self.seconds = dict.fromkeys(State, 0.0)
        self.spawned = self.failed = self.max_concurrent = 0
        self.queues = Counter()
        self.stores = Counter()
        self.schedules = Counter()  # runs started, by lane
        self.exit_codes = Counter()
        self.failures = defaultdict(Counter)  # lane, exit code
        self.jobs_done = Counter()  # by lane, where that is known
        self.jobs_failed = Counter()
        self.longest_waits = {}
        # These two are for whoever reports to reset.
        self.recent_concurrent = 0
        self.recent_waits = {}
        self.short_of: Mapping[str, float] = {}  # the measures of a shortage that holds now
        self._shortage = dict.fromkeys(MEASURES, 0.0)
        self._at = now

    def cycle(self, state: State, started: int, now: float) -> None:
        self._advance(now)
        if state is not self.state:
            self.state, self.short_of = state, {}
        self.cycles["total"] += 1
        if started:
            return
        if state in (State.EMPTY, State.WORKING):
            self.cycles["empty"] += 1
        else:
            self.cycles["skipped"] += 1
            self.cycles[state] += 1

    def started(self, queue: str, store: str | None, concurrent: int) -> None:
        self.spawned += 1
        self.max_concurrent = max(self.max_concurrent, concurrent)
        self.recent_concurrent = max(self.recent_concurrent, concurrent)
        self.queues[queue] += 1
        if store is not None:
            self.stores[store] += 1

    def run_started(self, lane: str) -> None:
        self.spawned += 1
        self.schedules[lane] += 1

    def ended(self, lane: str, code: int, *, failed: bool) -> None:
        self.exit_codes[code] += 1
        if failed:
            self.failed += 1
            self.failures[lane][code] += 1

    def waited(self, lane: str, seconds: float) -> None:
        for waits in (self.longest_waits, self.recent_waits):
            waits[lane] = max(waits.get(lane, 0), round(seconds, 1))

    def summary(self, now: float, region_of: Mapping[str, str] | None = None) -> dict[str, Any]:
        self._advance(now)
        regions: Counter[str] = Counter()
        for store, region in (region_of or {}).items():
            regions[region] += self.stores[store]
        return {
            "version": SUMMARY_VERSION,
            "cycles": dict(self.cycles),
            "seconds": {str(state): round(spent, 3) for state, spent in self.seconds.items()},
            "workers": {
                "spawned": self.spawned,
                "failed": self.failed,
                "max_concurrent": self.max_concurrent,
                "success_rate": success_rate(self.spawned, self.failed),
            },
            "queues": dict(self.queues),
            "stores": dict(self.stores),
            "regions": dict(+regions),
            "schedules": dict(self.schedules),
            "jobs_done": dict(self.jobs_done),
            "jobs_failed": dict(self.jobs_failed),
            "longest_waits": dict(self.longest_waits),
            "exit_codes": _by_code(self.exit_codes),
            "failures": {lane: _by_code(codes) for lane, codes in self.failures.items()},
            "shortage": {name: round(total, 3) for name, total in self._shortage.items()},
        }

    def _advance(self, now: float) -> None:
        span = max(now - self._at, 0)
        self.seconds[self.state] += span
        for name, value in self.short_of.items():
            self._shortage[name] += value * span
        self._at = max(now, self._at)


def success_rate(spawned: int, failed: int) -> float:
    return round(100 * (spawned - failed) / spawned, 2) if spawned else 100.0


def _by_code(counts: Counter[int]) -> dict[str, int]:
    return {str(code): counts[code] for code in sorted(counts)}
