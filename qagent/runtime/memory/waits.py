"""Telling the operator which lanes wait for memory, and which can never fit."""

from collections.abc import Collection

from qagent.config.model import LaneSpec
from qagent.core.carried import Carried
from qagent.runtime.memory.reservations import Reservations
from qagent.runtime.memory.supply import SupplyWatch
from qagent.runtime.memory.worker_memory import WorkerMemory
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import size

REPEAT_WAIT = 60.0
REPEAT_NEVER = 3600.0
STARVED_AFTER = 30.0
MOST_AT_ONCE = 3  # the others get their turn in the following seconds


class WaitLog:
    _unserved: Carried[dict[str, float]]

    def __init__(self, reservations: Reservations, supply: SupplyWatch) -> None:
        self._reservations = reservations
        self._supply = supply
        self._wait_due: dict[str, float] = {}
        self._never_due: dict[str, float] = {}
        self._unserved = {}  # lanes with no worker, and since when

    def explain(self, spec: LaneSpec) -> str:
        guess = " (not measured yet)" if self._reservations.guessed(spec) else ""
        supply = self._supply.describe(self._reservations.reserved())
        return f"needs {size(self._need(spec))}{guess}, {supply}"

    def starved(self, now: float) -> LaneSpec | None:
        """A lane with work that has long had no memory for even one worker."""
        names = (name for name, since in self._unserved.items() if now - since >= STARVED_AFTER)
        return next(filter(None, map(self._reservations.config.lanes.get, names)), None)

    def waiting(self, specs: Collection[LaneSpec], now: float) -> None:
        served = {each.spec.name for each in self._reservations.workers.values()}
        self._unserved = {
            spec.name: self._unserved.get(spec.name, now)
            for spec in specs
            if spec.name not in served
        }
        said = 0
        for spec in specs:
            if now < self._wait_due.get(spec.name, now):
                continue
            self._wait_due[spec.name] = now + REPEAT_WAIT
            self._check_fit(spec, 0 if self._reservations.guessed(spec) else self._need(spec), now)
            text = f"{spec.name} waits for memory: {self.explain(spec)}"
            report(Message.MEMORY_WAIT, text, lane=spec.name, need=self._need(spec))
            if (said := said + 1) == MOST_AT_ONCE:
                return

    def started(self, worker: WorkerMemory, now: float) -> None:
        """A lane that is too large still starts when nothing else runs, and may never wait."""
        self._unserved.pop(worker.spec.name, None)
        self._check_fit(worker.spec, 0 if worker.guessed else worker.expected, now)

    def _need(self, spec: LaneSpec) -> int:
        return self._reservations.need(spec).expected

    def _check_fit(self, spec: LaneSpec, need: int, now: float) -> None:
        if not self._supply.settings.enabled or now < self._never_due.get(spec.name, now):
            return
        if not (reason := self._supply.never_fits(need)):
            return
        self._never_due[spec.name] = now + REPEAT_NEVER
        if not self._supply.never_fits(0):
            text = (
                f"{spec.name} can never fit: it needs {size(need)}, but {reason}. It runs only "
                "when no other task does; give it more memory, or make its workers smaller"
            )
        else:
            text = f"{spec.name} can never fit: {reason}. Lower free_buffer"
        report(Message.MEMORY_NEVER_FITS, text, lane=spec.name, need=need)
