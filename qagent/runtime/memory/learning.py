"""What workers teach their lanes about size."""

from contextlib import suppress

from qagent.core.lane_type import CONSUMER
from qagent.core.memory.expectation import outgrown
from qagent.core.memory.footprint import GROWTH
from qagent.core.memory.forecast import Histories, Measurement
from qagent.runtime.memory.worker_memory import WorkerMemory

GLIMPSE = 0.25  # samples of a shorter life prove little
REPEAT = 60.0  # a size that stays the same is learned no more often, or it would push out the rest


def from_period(
    histories: Histories, worker: WorkerMemory, peak: int, wanted: bool, now: float
) -> None:
    """A consumer shows its size as it runs. A task does so by ending, unless nothing is known.

    While memory is `wanted`, every period counts, so that an old forecast soon makes way.
    """
    spec = worker.spec
    if not peak or (spec.type is not CONSUMER and spec.name in histories.lanes):
        return
    if worker.taught and not wanted:
        last, at = worker.taught
        if last / GROWTH <= peak <= last * GROWTH and now - at < REPEAT:
            return
    worker.taught = peak, now
    histories.add(spec.name, spec.section, Measurement(peak, now, worker.worker_id))


def final_size(worker: WorkerMemory, run_time: float, max_rss: int, own: int) -> tuple[int, int]:
    """The peak of a worker that has ended, and the most that it may have been.

    `max_rss` is the kernel's mark for its largest process. It starts at the size of the agent,
    `own`, so one that is no higher than that is only an upper bound.
    """
    footprint = worker.footprint
    mark = max_rss if max_rss > own * GROWTH else 0
    if worker.group and worker.accounted:
        with suppress(OSError):
            footprint.observe(worker.group.size(), 0)
        mark = worker.group.high_water() or mark
    peak = footprint.final(mark)
    most = peak if mark or (peak and run_time >= GLIMPSE) else max(peak, max_rss or own)
    return min(peak, worker.limit or peak), min(most, worker.limit or most)


def from_end(histories: Histories, worker: WorkerMemory, peak: int, now: float) -> None:
    if worker.spec.type is CONSUMER and worker.taught and peak <= worker.footprint.peak * GROWTH:
        peak = min(peak, worker.footprint.end_period().highest)  # earlier periods have been taught
        if not outgrown(peak, worker.reservation):
            return
    elif worker.spec.type is not CONSUMER:
        take_back(histories, worker)
    histories.add(worker.spec.name, worker.spec.section, Measurement(peak, now))


def take_back(histories: Histories, worker: WorkerMemory) -> None:
    if worker.taught:
        histories.forget(worker.spec.name, worker.spec.section, worker.worker_id)
