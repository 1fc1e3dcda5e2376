"""Statistics as journal entries, and their sum over many runs.

An entry holds its run's totals so far. What it adds is its difference from the entry before, so a
lost entry loses nothing, and a period can begin in the middle of a run. Its waits and problems
are only those since that entry.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from qagent.core.statistics.shortage import MEASURES
from qagent.core.statistics.totals import CYCLES, SUMMARY_VERSION, State, success_rate

T = TypeVar("T")
Key = tuple[str, ...]  # the path to a number in a summary

OTHER = "(other)"
TABLE_SIZE = 32_000  # characters of names, with an allowance for their numbers
MOST_NUMBER = 1e30
NUMBERS: dict[str, Iterable[str]] = {
    "cycles": CYCLES,
    "seconds": tuple(map(str, State)),
    "workers": ("spawned", "failed"),
    "shortage": MEASURES,
}
COUNTS = (
    *("queues", "stores", "regions", "schedules"),
    *("jobs_done", "jobs_failed", "exit_codes", "oom_kills"),
)
PEAKS = ("memory_peaks", "longest_waits")
TABLES = (*COUNTS, *PEAKS, "failures")
# Entries of 0.2.0 lack these.
_LATER = dict.fromkeys(("regions", "schedules", "jobs_done", "jobs_failed", "longest_waits"), "{}")
_PROBLEM_FIELDS = ("id", "kind", "lane", "text", "began", "ended")


def entry_fields(summary: Mapping[str, Any]) -> dict[str, object]:
    fields = {
        f"{group}_{name}": value for group in NUMBERS for name, value in summary[group].items()
    }
    for group in COUNTS:
        fields[group] = json.dumps(_bounded(summary[group], sum))
    for group in PEAKS:
        fields[group] = json.dumps(_bounded(summary[group], max))
    fields["problems"] = json.dumps(summary.get("problems", []))
    fields["failures"] = json.dumps(_bounded(summary["failures"], _added))
    return fields


def _bounded(table: Mapping[str, T], add: Callable[[Iterable[T]], T]) -> dict[str, T]:
    """The first names keep their rows. With the largest, a count could move between rows."""
    names, left = list(table), TABLE_SIZE
    for index, name in enumerate(names):
        if (left := left - len(json.dumps(name)) - 10) < 0:
            kept = {each: table[each] for each in names[:index] if each != OTHER}
            return {**kept, OTHER: add(table[each] for each in names if each not in kept)}
    return dict(table)


def _added(tables: Iterable[Mapping[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for table in tables:
        total.update(table)
    return dict(total)


@dataclass(frozen=True)
class StatisticsEntry:
    run: str
    number: int  # from 1 in each run
    at: float  # by the wall clock
    pool_size: int
    concurrent: int  # the most workers at once since the entry before
    totals: Mapping[Key, float]
    problems: Sequence[Mapping[str, str | None]] = ()

    @property
    def elapsed(self) -> float:
        return sum(self.totals["seconds", state] for state in NUMBERS["seconds"])


def read_entry(fields: Mapping[str, Any], at: float) -> StatisticsEntry:
    """Raises ValueError."""
    fields = {**_LATER, "problems": "[]", **fields}
    try:
        problems = [
            {name: each[name] and str(each[name]) for name in _PROBLEM_FIELDS}
            for each in json.loads(fields["problems"])
        ]
        totals: dict[Key, float] = {
            (group, name): _number(fields[f"{group}_{name}"])
            for group, names in NUMBERS.items()
            for name in names
        }
        for group in (*COUNTS, *PEAKS):
            totals |= {(group, name): _number(n) for name, n in json.loads(fields[group]).items()}
        for lane, codes in json.loads(fields["failures"]).items():
            totals |= {("failures", lane, code): _number(n) for code, n in codes.items()}
        whole = [int(_number(fields[name])) for name in ("entry", "pool_size", "recent_concurrent")]
        return StatisticsEntry(
            str(fields["run"]), whole[0], at, whole[1], whole[2], totals, problems
        )
    except (KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise ValueError(repr(error)) from None


def _number(value: Any) -> float:
    if not 0 <= (number := float(value)) < MOST_NUMBER:
        raise ValueError(f"{number} is no count")
    return number


@dataclass
class Sum:
    totals: dict[Key, float] = field(default_factory=dict)
    concurrent: int = 0
    problems: dict[str | None, Mapping[str, str | None]] = field(default_factory=dict)

    def add(self, entry: StatisticsEntry, before: StatisticsEntry | None) -> None:
        self.concurrent = max(self.concurrent, entry.concurrent)
        self.problems.update((each["id"], each) for each in entry.problems)
        for key, total in entry.totals.items():
            if key[0] in PEAKS:
                self.totals[key] = max(self.totals.get(key, 0), total)
            elif (more := total - (before.totals.get(key, 0) if before else 0)) > 0:
                self.totals[key] = self.totals.get(key, 0) + more

    def summary(self) -> dict[str, Any]:
        """In the shape of a run's own."""
        summary: dict[str, Any] = {"version": SUMMARY_VERSION}
        summary |= {group: dict.fromkeys(names, 0) for group, names in NUMBERS.items()}
        summary |= {group: {} for group in TABLES}
        for (group, *path, name), total in sorted(self.totals.items(), key=lambda each: -each[1]):
            table = summary[group].setdefault(path[0], {}) if path else summary[group]
            whole = group not in ("seconds", "shortage", "longest_waits")
            table[name] = round(total) if whole else round(total, 3)
        summary["problems"] = list(self.problems.values())
        workers = summary["workers"]
        workers["max_concurrent"] = self.concurrent
        # A worker may start before the period and fail within it.
        workers["success_rate"] = success_rate(
            max(workers["spawned"], workers["failed"]), workers["failed"]
        )
        return summary


class RunHistory:
    OPEN_RUNS = 16  # runs of one configuration follow each other, unless the clock was set back

    def __init__(
        self, earlier: Callable[[StatisticsEntry], StatisticsEntry | None] | None = None
    ) -> None:
        """`earlier` finds an entry's predecessor, for a period that may begin within a run."""
        self.whole = Sum()
        self.present = Sum()  # since pool_size last changed
        self.pool_size: int | None = None
        self.began: float | None = None
        self.ended: float | None = None
        self._earlier = earlier
        self._runs: dict[str, int] = {}  # with the number of the last entry
        self._last: dict[str, StatisticsEntry] = {}

    @property
    def runs(self) -> int:
        return len(self._runs)

    def add(self, entry: StatisticsEntry) -> None:
        counted = self._runs.get(entry.run, 0)
        if entry.number <= counted:
            return
        self._runs[entry.run] = entry.number
        before = self._last.pop(entry.run, None)
        self._last[entry.run] = entry
        if len(self._last) > self.OPEN_RUNS:
            del self._last[next(iter(self._last))]
        if before is None and entry.number > 1 and (self._earlier or counted):
            # If the journal no longer has it, counting can only begin here.
            before = (self._earlier(entry) if self._earlier else None) or entry
        if entry.pool_size != self.pool_size:
            self.pool_size, self.present = entry.pool_size, Sum()
        self.whole.add(entry, before)
        self.present.add(entry, before)
        began = before.at if before else entry.at - entry.elapsed
        self.began = began if self.began is None else min(self.began, began)
        self.ended = max(self.ended or entry.at, entry.at)
