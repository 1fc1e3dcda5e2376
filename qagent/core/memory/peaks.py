"""What each lane's workers have been seen to need."""

from typing import NamedTuple

UNMEASURED = 1 << 30
# One small worker says little about the next, so a peak falls by a part of the difference: a
# tenth at most, and less for short runs, so that a thousand quick jobs do not erase a large one.
MOST_FALL = 0.1
FALL_TIME = 300.0
RUN_TIME_WEIGHT = 0.2
MOST_RECORDS = 50_000


class PeakRecord(NamedTuple):
    peak: int
    run_time: float | None = None


class Peaks:
    """Records by lane and by section. A lane that has none falls back on its section's."""

    def __init__(self) -> None:
        self.lanes: dict[str, PeakRecord] = {}
        self.sections: dict[str, PeakRecord] = {}
        self.changed = False

    def known(self, lane: str, section: str) -> int | None:
        record = self.lanes.get(lane) or self.sections.get(section)
        return record.peak if record else None

    def run_time(self, lane: str) -> float | None:
        record = self.lanes.get(lane)
        return record.run_time if record else None

    def expected(self, lane: str, section: str, configured: int | None) -> int | None:
        """The peak to plan for; None when nothing is known."""
        learned = self.known(lane, section)
        return configured if learned is None else max(learned, configured or 0)

    def reached(self, lane: str, section: str, size: int, configured: int | None) -> None:
        """A running or failed worker got this far. It might have gone further."""
        if size > (self.known(lane, section) or configured or UNMEASURED):
            self.measured(lane, section, size)

    def measured(self, lane: str, section: str, peak: int, run_time: float | None = None) -> None:
        """A worker finished well after `run_time`, or is still running and has stopped growing."""
        for records, key in ((self.lanes, lane), (self.sections, section)):
            records[key] = _blend(records.pop(key, None), peak, run_time)
            if len(records) > MOST_RECORDS:
                del records[next(iter(records))]  # the one unused for longest
        self.changed = True


def _blend(old: PeakRecord | None, peak: int, run_time: float | None) -> PeakRecord:
    if old is None:
        return PeakRecord(peak, run_time)
    if run_time is None:
        return PeakRecord(max(old.peak, peak), old.run_time)
    fall = min(run_time / FALL_TIME, MOST_FALL)
    if old.run_time is not None:
        run_time = old.run_time + RUN_TIME_WEIGHT * (run_time - old.run_time)
    return PeakRecord(max(peak, round(old.peak - fall * (old.peak - peak))), run_time)
