"""Which growing workers are held still, so that the others can finish."""

from collections.abc import Sequence
from typing import NamedTuple

from qagent.core.memory.headroom import SLACK


class WorkerView(NamedTuple):
    id: int
    size: int
    rest: int  # what it is expected to take soon; 0 if it neither grows nor is held
    outgrown: bool = False  # its reservation, or is headed there
    returns: int = 0  # what it will give back if it is left to run
    held: bool = False
    overdue: bool = False  # it has been held for max_hold


class Buffer(NamedTuple):
    """How far below the free memory workers can go before the host has run out."""

    size: float
    left: float


def to_hold(workers: Sequence[WorkerView], free: float, buffer: Buffer, stalled: bool) -> set[int]:
    """`stalled` means that holding has brought no memory back for max_hold.

    Workers that want little more and are within their reservations may use half of the buffer. So
    may the largest of the others, since it has most to give back. The rest go on, by size, while
    they can finish in what is free.
    """
    left, half = buffer.left, buffer.size / 2
    modest = [each for each in workers if not each.outgrown and each.rest <= half]
    large = [each for each in workers if each.outgrown or each.rest > half]
    large.sort(key=_size, reverse=True)
    largest = large[0] if large else None
    held: list[WorkerView] = []
    going = False
    for worker in (each for each in (*modest, *large) if each.rest):
        slack = 0 if worker.held else SLACK  # so that it is not held and released by turns
        if worker is largest:
            fits = buffer.left >= half + SLACK - slack
        elif worker.outgrown or worker.rest > half:
            fits = worker.rest <= free + slack and not (worker.held and held)
        else:
            fits = worker.rest <= left - half + slack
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
