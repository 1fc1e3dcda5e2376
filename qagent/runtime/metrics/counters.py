"""The counts that nothing else keeps. Each event costs a few additions."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

from qagent.core.carried import Carried
from qagent.core.events import Event, EventKind
from qagent.core.lane_type import CONSUMER, TASK
from qagent.core.lanes.workers import Outcome
from qagent.runtime.metrics.messages import Messages
from qagent.runtime.metrics.series import OTHER, Histogram, Quota
from qagent.runtime.pool import Pool
from qagent.runtime.workers.worker import Worker, WorkerListener
from qagent.service.log.writer import log

MAX_TRANSPORTS, SECTION_TRANSPORTS = 200, 50
LANE_EXIT_CODES = 16
# These are series from the start, since increase() misses a rise that a series begins with:
# success, failure, SIGKILL (also for memory), SIGTERM, and PHP's fatal error.
USUAL_EXIT_CODES = ("0", "1", "137", "143", "255")
TASK_BUCKETS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)


@dataclass(slots=True)
class LaneCounts:
    starts: int = 0
    failures: int = 0
    exits: dict[str, int] = field(default_factory=lambda: dict.fromkeys(USUAL_EXIT_CODES, 0))
    processed: dict[str, int] = field(default_factory=dict)  # by transport


class Counters(WorkerListener):
    began: Carried[float]
    sigkills: Carried[int]
    overflows: Carried[int]
    lanes: Carried[dict[str, LaneCounts]]
    durations: Carried[dict[str, Histogram]]
    messages: Carried[Messages]
    _transports: Carried[Quota]

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.began = time.time()
        self.sigkills = self.overflows = 0
        self.lanes = {}  # of those that have had a worker
        self.durations = defaultdict(lambda: Histogram(TASK_BUCKETS))
        self.messages = Messages(pool.config.metrics)
        self._transports = Quota(MAX_TRANSPORTS, SECTION_TRANSPORTS)
        self._config = pool.config

    def follow_config(self) -> None:
        """Forget lanes that have gone, since wildcards may bring new ones without end."""
        config = self.pool.config
        if config is self._config:
            return
        self._config = config
        for name in self.lanes.keys() - config.lanes.keys():
            del self.lanes[name]
        for section in self.durations.keys() - config.sections:
            del self.durations[section]

    def started(self, worker: Worker) -> None:
        self._counts(worker).starts += 1

    def ended(self, worker: Worker, outcome: Outcome) -> None:
        counts, code = self._counts(worker), str(outcome.code)
        counts.failures += outcome.failed
        if code not in counts.exits and len(counts.exits) >= LANE_EXIT_CODES:
            code = OTHER
            self.overflows += 1
        counts.exits[code] = counts.exits.get(code, 0) + 1
        if worker.spec.type is TASK and worker.spec.section in self._config.sections:
            self.durations[worker.spec.section].observe(outcome.run_time)

    def heard(self, worker: Worker, event: Event) -> None:
        if event.kind is EventKind.ALIVE:
            return
        transport = self.transport(worker, worker.activity.queue)
        processed = self._counts(worker).processed
        label = transport or OTHER
        if worker.spec.type is CONSUMER:
            processed[label] = processed.get(label, 0) + (event.kind is EventKind.HANDLED)
        name = log.redact(event.message_class)
        refused = self.messages.note(event, label, name, worker.spec.section)
        self.overflows += refused or not transport

    def killed(self, worker: Worker) -> None:
        self.sigkills += 1

    def transport(self, worker: Worker, reported: str) -> str | None:
        """The label for a queue that `worker` named, or None if there is no room for it."""
        spec = worker.spec
        name = log.redact(reported) or (spec.queues[0].name if spec.queues else spec.short_name)
        return name if self._transports.admits((name,), spec.section) else None

    def _counts(self, worker: Worker) -> LaneCounts:
        self.follow_config()
        name = worker.spec.name
        if name not in self._config.lanes:
            return LaneCounts()  # a last worker of a lane that has gone
        return self.lanes.get(name) or self.lanes.setdefault(name, LaneCounts())
