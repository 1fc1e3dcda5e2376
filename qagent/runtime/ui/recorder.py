"""What the page shows of the past: the last hour, since when lanes wait, and their failures.

All of it is kept by the lanes' names, so a reload disturbs none of it.
"""

import asyncio
import signal
import traceback
from collections import deque
from collections.abc import AsyncIterator
from typing import NamedTuple

from qagent.core.carried import Carried
from qagent.core.lanes.workers import Outcome
from qagent.core.scheduling.model import Wait
from qagent.host import clock
from qagent.host.processes.exits import SIGNALLED
from qagent.host.processes.shell import NOT_FOUND
from qagent.runtime import status
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.lanes.total_depth import TotalDepth
from qagent.runtime.pool import Pool
from qagent.runtime.workers.worker import Worker, WorkerListener
from qagent.service.log.messages import Message
from qagent.service.log.writer import report

STEP, SPAN = 5, 3600  # seconds of one point, and of all
LOOK_INTERVAL = STEP / 2
LAST_FAILURES = 5
SLICE = 50  # lanes
PAUSE = 0.001  # not 0, for an exit and the start that follows take several turns of the loop


class HistoryPoint(NamedTuple):
    """The highest values seen in one step. None is unknown."""

    step: int
    depth: int | None
    workers: int
    memory: int


class FailedWorker(NamedTuple):
    at: float
    worker: int
    run_time: float
    ending: str


class Recorder(WorkerListener):
    points: Carried[deque[HistoryPoint]]
    failures: Carried[dict[str, list[FailedWorker]]]
    _waits: Carried[dict[str, tuple[str, float]]]

    def __init__(self, pool: Pool) -> None:
        self.points = deque(maxlen=SPAN // STEP + 1)
        self.failures = {}
        self._pool = pool
        self._waits = {}
        self._most_workers = 0  # since the last look

    async def run(self) -> None:
        try:
            while True:
                await asyncio.sleep(LOOK_INTERVAL)
                await self._look()
        except Exception:  # it only reads, so its bug is no reason to stop the workers
            trace = traceback.format_exc().rstrip()
            report(Message.FAULT, f"internal error in the page's history\n{trace}")

    def waited(self, lane: Lane, wait: str | None, now: float) -> float | None:
        """Note what `lane` waits for, and return for how long that has been seen."""
        if lane.failing and not lane.paused:  # it is timed through its retries and their waits
            wait = Wait.BACKOFF
        if wait is None:
            self._waits.pop(lane.name, None)
            return None
        before = self._waits.get(lane.name)
        if not before or before[0] != wait:
            before = self._waits[lane.name] = wait, now
        return now - before[1]

    def started(self, worker: Worker) -> None:
        self._most_workers = max(self._most_workers, self._pool.slots.in_use)

    def ended(self, worker: Worker, outcome: Outcome) -> None:
        if outcome.failed:
            ending = _ending(worker, outcome)
            last = self.failures.setdefault(worker.spec.name, [])
            last.insert(0, FailedWorker(clock.now(), worker.id, outcome.run_time, ending))
            del last[LAST_FAILURES:]

    async def _look(self) -> None:
        pool, depths = self._pool, TotalDepth()
        async for lane in in_slices(pool):
            depths.add(lane)
            self.waited(lane, status.waits_for(pool, lane), clock.now())
        for table in (self._waits, self.failures):  # wildcards may bring new lanes without end
            for name in table.keys() - pool.lanes.by_name.keys():
                del table[name]
        now = clock.now()
        step, depth = int(now // STEP), depths.whole
        workers, self._most_workers = max(self._most_workers, pool.slots.in_use), 0
        memory = pool.gate.facts(now)["workers_size"]
        if self.points and self.points[-1].step == step:
            last = self.points.pop()
            depth = last.depth if depth is None else max(depth, last.depth or 0)
            workers, memory = max(workers, last.workers), max(memory, last.memory)
        self.points.append(HistoryPoint(step, depth, workers, memory))


async def in_slices(pool: Pool) -> AsyncIterator[Lane]:
    """Every lane, with turns for the loop in between."""
    for index, name in enumerate(list(pool.lanes.by_name), 1):
        if lane := pool.lanes.by_name.get(name):
            yield lane
        if index % SLICE == 0:
            await asyncio.sleep(PAUSE)


def _ending(worker: Worker, outcome: Outcome) -> str:
    if not worker.pid:  # its fault names the command
        missing = outcome.code == NOT_FOUND
        return "could not start" + ": its command or directory does not exist" * missing
    code = f"exit code {outcome.code}"
    if outcome.signalled:
        number = outcome.code - SIGNALLED
        name = next((each.name for each in signal.Signals if each == number), f"signal {number}")
        code += f" ({name})"
    causes = (worker.fault, "ran out of memory" if outcome.oom else None, code)
    return "; ".join(filter(None, causes))
