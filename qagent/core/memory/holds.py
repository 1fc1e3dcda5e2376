"""Which growing workers are held still, so that the others can finish."""

from collections.abc import Sequence
from typing import NamedTuple

from qagent.core.memory.headroom import SLACK


class WorkerView(NamedTuple):
    id: int
    size: int
    rest: int  # what it is expected to take soon; 0 if it neither grows nor is held
    outgrown: bool = False  # its reservation
    returns: int = 0  # what it will give back if it is left to run
    held: bool = False
    overdue: bool = False  # it has been held for max_hold


class Buffer(NamedTuple):
    """How far below the free memory workers can go before the host has run out."""

    size: float
    left: float


def to_hold(workers: Sequence[WorkerView], free: float, buffer: Buffer, stalled: bool) -> set[int]:
    """`stalled` means that holding has brought no memory back for max_hold.

    The largest surprise goes on into half of the buffer, since it has most to give back, and so do
    workers within their reservations. The others go on if they can finish in what is free.
    """
    largest = max((each for each in workers if each.outgrown), key=_size, default=None)
    left, half = buffer.left, buffer.size / 2
    held, going = [], False
    for worker in sorted((each for each in workers if each.rest), key=_rank):
        slack = 0 if worker.held else SLACK  # so that it is not held and released by turns
        if worker is largest:
            fits = buffer.left >= half + SLACK - slack
        else:
            fits = worker.rest <= (free if worker.outgrown else left - half) + slack
        if fits or (worker.overdue and worker.rest <= left):
            free, left, going = free - worker.rest, left - worker.rest, True
        else:
            held.append(worker)
    ids = {each.id for each in held}
    if held and not going:
        # Waiting must have a purpose. They may also wait for each other, which only trying shows.
        first = max(held, key=_size)
        coming = sum(each.returns for each in workers if each.id not in ids)
        if coming <= (half if first is largest else 0) or (stalled and first.overdue):
            ids.remove(first.id)
    return ids


def _size(worker: WorkerView) -> int:
    return worker.size


def _rank(worker: WorkerView) -> tuple[bool, int]:
    return worker.outgrown, -worker.size
