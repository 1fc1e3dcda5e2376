"""The log. A thread does the writing, so that a slow reader never holds up the loop."""

import queue
import threading
import time
from collections.abc import Mapping, Sequence

from qagent.core.rate_limit import RateLimit
from qagent.service.log import sinks
from qagent.service.log.messages import DEBUG, INFO, Message
from qagent.service.log.sinks import Batch
from qagent.text import Redactor, count, printable, printable_lines

CONGESTED = 1 << 19  # characters waiting, above which workers' pipes are left unread
FULL = 8 << 20  # above which entries are dropped
# The unit's own rate limit is above this, so that workers cannot use up the agent's share.
JOURNAL_LINES_PER_SECOND = 1_000
JOURNAL_BURST = 10_000


class Log:
    def __init__(self) -> None:
        self.verbosity = 0
        self.redact = Redactor()
        self.sink: sinks.Sink | None = (
            None  # in place of the journal or stderr, if set before `open`
        )
        self._queue: queue.SimpleQueue[tuple[Batch, int]] | None = None
        self._rate_limit: RateLimit | None = None
        self._dropped = 0
        self._identity: dict[str, str] = {}
        # Each is written by one thread only.
        self._queued = self._written = 0

    def open(self, verbosity: int) -> None:
        """Until this is called, entries are written at once."""
        self.verbosity = verbosity
        if self._queue is not None:
            return
        if sinks.stderr_is_journal():
            self._rate_limit = RateLimit(JOURNAL_LINES_PER_SECOND, JOURNAL_BURST)
        self._queue = queue.SimpleQueue()
        threading.Thread(target=self._run, args=(self._queue, self._sink()), daemon=True).start()

    def identify(self, run: str, config_path: str) -> None:
        """Every entry from now on says which agent it is from, and which of its runs."""
        self._identity = journal_fields({"run": run, "config": config_path})

    def flush(self, patience: float = 5.0) -> bool:
        """Wait for as long as the reader keeps reading. Return whether all is written."""
        self.report_dropped()
        written, deadline = self._written, time.monotonic() + patience
        while self._written < self._queued and time.monotonic() < deadline:
            time.sleep(0.002)
            if self._written > written:
                written, deadline = self._written, time.monotonic() + patience
        return self._written >= self._queued

    @property
    def congested(self) -> bool:
        return self._queued - self._written > CONGESTED

    def forward(self, lines: Sequence[str], fields: Mapping[str, str]) -> None:
        """A worker's lines, already made safe."""
        if self._rate_limit:
            allowed = self._rate_limit.take(len(lines), time.monotonic())
            self._dropped += len(lines) - allowed
            lines = lines[:allowed]
        if lines:
            self.write(Batch(INFO, lines, fields, verbatim=True))

    def report_dropped(self) -> None:
        if self._dropped and not self.congested:
            dropped, self._dropped = self._dropped, 0
            text = f"dropped {count(dropped, 'line')} of output that came too fast for the log"
            report(Message.OUTPUT_DROPPED, text, lines=dropped)

    def write(self, batch: Batch) -> None:
        fields = {**self._identity, **batch.fields}
        if self._identity and (number := fields.get("QAGENT_WORKER_ID")):
            fields["QAGENT_WORKER"] = worker_name(fields["QAGENT_RUN"], int(number))
        batch = batch._replace(fields=fields)
        if self._queue is None:
            self._sink()(batch)
        elif self._queued - self._written > FULL:
            self._dropped += len(batch.texts)
        else:
            size = sum(map(len, batch.texts)) + 64 * len(batch.texts)
            self._queued += size
            self._queue.put((batch, size))

    def _sink(self) -> sinks.Sink:
        return self.sink or sinks.choose()

    def _run(self, batches: queue.SimpleQueue[tuple[Batch, int]], sink: sinks.Sink) -> None:
        while True:
            batch, size = batches.get()
            sink(batch)
            self._written += size


log = Log()


def worker_name(run: str, worker_id: int) -> str:
    """Each run counts its workers from 1, so the id alone is that of many."""
    return f"{run[:8]}-{worker_id}"


def journal_fields(fields: Mapping[str, object]) -> dict[str, str]:
    return {
        f"QAGENT_{name.upper()}": printable(str(value))
        for name, value in fields.items()
        if value is not None
    }


def report(message: Message, text: str, **fields: object) -> None:
    """Call it on the loop's thread. Fields are not redacted; those that are None are left out."""
    entry = journal_fields(fields) | {"MESSAGE_ID": message.id}
    log.write(Batch(message.priority, [_safe(text)], entry))


def trace(level: int, text: str, **fields: object) -> None:
    """Shown with at least `level` times -v."""
    if log.verbosity >= level:
        log.write(Batch(INFO if level < 2 else DEBUG, [_safe(text)], journal_fields(fields)))


def _safe(text: str) -> str:
    # Further lines are indented, so that none can pass for an entry of its own.
    return printable_lines(log.redact(text)).replace("\n", "\n  ")
