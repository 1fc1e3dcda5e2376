"""The running workers: who has which slot, and what follows a start or an exit."""

import errno
import heapq
import shlex
import signal
import time
from functools import partial

from qagent.host.processes.spawn import CANNOT_RUN, NOT_FOUND
from qagent.host.processes.trees import SIGNALLED, Exited
from qagent.runtime.context import Context
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.workers.worker import Outcome, Worker
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report, trace
from qagent.text import duration, printable


class Slots:
    def __init__(self, context: Context) -> None:
        self.workers: dict[int, Worker] = {}  # by id, the oldest first
        self.last_start: float | None = None
        self._context = context
        self._free_slots: list[int] = []

    def __len__(self) -> int:
        return len(self.workers)

    def newest_task(self) -> float | None:
        tasks = (each for each in reversed(self.workers.values()) if not each.spec.consumer)
        return next((task.started for task in tasks), None)

    def freeing(self, now: float) -> int:
        """Slots that should come free soon. One that has taken `max_wait` may take for ever."""
        since = now - self._context.config.agent.max_wait
        return sum(
            (each.draining_since or since) > since if each.spec.consumer else each.started > since
            for each in self.workers.values()
        )

    def start(self, lane: Lane, reason: str) -> None:
        context, spec, now = self._context, lane.spec, time.monotonic()
        slot = heapq.heappop(self._free_slots) if self._free_slots else len(self) + 1
        worker = Worker(context, lane, context.stats.spawned + 1, slot, now)
        self.workers[worker.id] = worker
        self.last_start = now
        context.stats.started(spec.short_name, spec.store, len(self))
        lane.started(worker, now)
        context.observer.started(worker)
        try:
            worker.spawn(partial(self._ended, worker))
        except OSError as error:
            culprit = f"{error.filename}: " if error.filename else ""
            worker.fault = f"could not start: {culprit}{error.strerror}"
            self._ended(worker, Exited(NOT_FOUND if error.errno == errno.ENOENT else CANNOT_RUN))
            return
        context.gate.started(worker.memory, worker.pid, now)
        if log.verbosity:
            text = f"{worker} started in slot {slot}, pid {worker.pid}: {reason}"
            trace(1, text, **worker.fields)

    def _ended(self, worker: Worker, exited: Exited) -> None:
        code, signalled, max_rss = exited
        context, now = self._context, time.monotonic()
        worker.close()
        del self.workers[worker.id]
        heapq.heappush(self._free_slots, worker.slot)
        clean, run_time = worker.succeeded(code), now - worker.started
        ending = context.gate.ended(
            worker.memory,
            now,
            clean=clean,
            run_time=run_time if worker.pid else None,
            max_rss=max_rss,
            killed=code == SIGNALLED + signal.SIGKILL and worker.killed_at is None,
        )
        outcome = Outcome(code, signalled, not clean, run_time, ending.oom)
        context.stats.ended(worker.spec.name, code, failed=outcome.failed)
        if outcome.failed:
            _report_failure(worker, outcome)
        elif log.verbosity:
            trace(1, f"{worker} {_exit(outcome)}", exit_code=code, **worker.fields)
        worker.lane.ended(worker, outcome, now)
        context.observer.ended(worker, outcome)


def _exit(outcome: Outcome) -> str:
    cause = ""
    if outcome.signalled:
        number = outcome.code - SIGNALLED
        name = next((each.name for each in signal.Signals if each == number), f"signal {number}")
        cause = f" ({name})"
    return f"ended with exit code {outcome.code}{cause} after {duration(outcome.run_time)}"


def _report_failure(worker: Worker, outcome: Outcome) -> None:
    causes = [worker.fault, "ran out of memory (OOM kill)" if outcome.oom else None]
    # Hidden before quoting, which could disguise a secret.
    argv = (printable(log.redact(word)) for word in worker.spec.launch.argv(worker.slot))
    command = shlex.join(argv)
    lines = [
        f"{worker} failed: {'; '.join(filter(None, [*causes, _exit(outcome)]))}",
        f"command: {command}",
    ]
    if directory := worker.spec.launch.cwd(worker.slot):
        lines.append(f"directory: {directory}")
    for stream, output in worker.outputs.items():
        lines += (f"{stream}: {line}" for line in output.tail)
    report(
        Message.WORKER_FAILED,
        "\n".join(lines),
        exit_code=outcome.code,
        command=command,
        oom=1 if outcome.oom else None,
        **worker.fields,
    )
