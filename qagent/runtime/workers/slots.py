"""The running workers: who has which slot, and what follows a start or an exit."""

import asyncio
import errno
import heapq
import itertools
import shlex
import signal
from collections.abc import Awaitable, Callable
from functools import partial

from qagent.config.model import LaneSpec
from qagent.core.carried import Carried
from qagent.core.lane_type import CONSUMER, SCHEDULE, TASK
from qagent.core.lanes.workers import Outcome
from qagent.core.statistics.run_times import RunTimes
from qagent.core.statistics.totals import Stats
from qagent.host import clock
from qagent.host.processes.exits import SIGNALLED, Exited
from qagent.host.processes.handed import HandedTree
from qagent.host.processes.php.command import CannotShare
from qagent.host.processes.php.forks import Fork
from qagent.host.processes.shell import CANNOT_RUN, NOT_FOUND
from qagent.runtime.memory.gate import MemoryGate
from qagent.runtime.memory.worker_memory import WorkerMemory
from qagent.runtime.outside import ProcessControl
from qagent.runtime.workers.event_reader import event_limit
from qagent.runtime.workers.worker import Worker, WorkerListener
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report, trace
from qagent.text import duration, printable

QUICK_EXIT = 2.0  # of an idle consumer, after its signal


class Slots:
    last_start: Carried[float | None]
    unshared: Carried[dict[str, str]]
    _free_slots: Carried[list[int]]

    def __init__(
        self,
        processes: ProcessControl,
        gate: MemoryGate,
        stats: Stats,
        run_times: RunTimes,
        before_a_run: Callable[[], Awaitable[None]],
    ) -> None:
        self.workers: dict[int, Worker] = {}  # by id, the oldest first
        self.runs: dict[int, Worker] = {}  # those of them that have a schedule's slot
        self.last_start = None
        self.listeners: list[WorkerListener] = []
        self.unshared = {}  # by section: why its last worker did not share code
        self._starting: set[asyncio.Task[None]] = set()
        self._before_a_run = before_a_run
        self._processes = processes
        self._gate = gate
        self._stats = stats
        self._run_times = run_times
        self._event_limit = event_limit()  # of all workers together
        self._free_slots = []

    def __len__(self) -> int:
        return len(self.workers)

    @property
    def in_use(self) -> int:
        """Of the pool's own."""
        return len(self.workers) - len(self.runs)

    def newest_task(self) -> float | None:
        tasks = (each for each in reversed(self.workers.values()) if each.spec.type is TASK)
        return next((task.started for task in tasks), None)

    def freeing(self, now: float, max_wait: float) -> tuple[int, int]:
        """Slots that should come free soon, and those of them whose consumers are just leaving.

        One that has taken `max_wait` may take for ever.
        """
        tasks = [now - each.started for each in self.workers.values() if each.spec.type is TASK]
        drains = [
            now - since
            for each in self.workers.values()
            if each.spec.type is CONSUMER and (since := each.state.stopping_since) is not None
        ]
        soon = sum(age < max_wait for age in tasks + drains)
        return soon, sum(age < min(max_wait, QUICK_EXIT) for age in drains)

    def giving_back(self, now: float, max_wait: float) -> tuple[int, bool]:
        """The memory of workers that should end soon, and whether others are slow to."""
        soon, slow = 0, False
        for each in self.workers.values():
            since = each.started if each.spec.type is TASK else each.state.stopping_since
            if since is None or each.id in self.runs:
                continue
            if now - since < max_wait:
                soon += max(each.memory.footprint.size + each.memory.reserved, 1)
            else:
                slow = True
        return soon, slow

    def start(self, spec: LaneSpec, number: int, reason: str, pool_size: int) -> None:
        now = clock.now()
        if is_run := spec.type is SCHEDULE:
            taken = {each.slot for each in self.workers.values()}
            slot = next(each for each in itertools.count(pool_size + 1) if each not in taken)
        else:
            slot = heapq.heappop(self._free_slots) if self._free_slots else self.in_use + 1
        memory = self._gate.prepare(self._stats.spawned + 1, spec, now)
        worker = Worker(memory, slot, number, self._processes, self.listeners, now)
        self.workers[worker.id] = worker
        if is_run:
            self.runs[worker.id] = worker
            self._stats.run_started(spec.name)
        else:
            self.last_start = now
            self._stats.started(spec.short_name, spec.store, self.in_use)
        for listener in self.listeners:
            listener.started(worker)
        if spec.settings.share_code or is_run:
            task = asyncio.create_task(self._start_later(worker, reason))
            self._starting.add(task)
            task.add_done_callback(self._starting.discard)
            task.add_done_callback(
                lambda _: task.cancelled() or task.result()
            )  # a bug ends the run
        else:
            self._spawn(worker, reason)

    def adopt(self, handed: Worker, memory: WorkerMemory, tree: HandedTree) -> Worker:
        """After an upgrade. The listeners are not told: they have counted its start."""
        number, began = handed.state.number, handed.started
        worker = Worker(memory, handed.slot, number, self._processes, self.listeners, began)
        worker.adopt(handed, tree, partial(self._ended, worker), self._event_limit)
        self.workers[worker.id] = worker
        if worker.spec.type is SCHEDULE:
            self.runs[worker.id] = worker
        self._gate.started(memory, worker.pid, clock.now(), worker.forked)
        return worker

    async def _start_later(self, worker: Worker, reason: str) -> None:
        if worker.id in self.runs:
            await self._before_a_run()
        fork = await self._fork(worker) if worker.spec.settings.share_code else None
        self._spawn(worker, reason, fork)

    async def _fork(self, worker: Worker) -> Fork | None:
        fork, section = None, worker.spec.section
        try:
            fork = await worker.fork()
            trouble = fork.trouble
        except CannotShare as error:
            trouble = log.redact(printable(str(error)))
        if not trouble:
            self.unshared.pop(section, None)
        elif trouble != self.unshared.get(section):
            self.unshared[section] = trouble
            report(Message.CODE_NOT_SHARED, f"[{section}] does not share code: {trouble}")
        return fork

    def _spawn(self, worker: Worker, reason: str, fork: Fork | None = None) -> None:
        try:
            worker.spawn(partial(self._ended, worker), self._event_limit, fork)
        except OSError as error:
            culprit = f"{error.filename}: " if error.filename else ""
            worker.fault = f"could not start: {culprit}{error.strerror}"
            self._ended(worker, Exited(NOT_FOUND if error.errno == errno.ENOENT else CANNOT_RUN))
            return
        self._gate.started(worker.memory, worker.pid, worker.started, worker.forked)
        if log.verbosity:
            text = f"{worker} started in slot {worker.slot}, pid {worker.pid}: {reason}"
            trace(1, text, **worker.fields)

    def _ended(self, worker: Worker, exited: Exited) -> None:
        code, signalled, max_rss, task_limit = exited
        now = clock.now()
        worker.close()
        del self.workers[worker.id]
        if not self.runs.pop(worker.id, None):
            heapq.heappush(self._free_slots, worker.slot)
        clean, run_time = worker.succeeded(code), now - worker.started
        memory = self._gate.ended(
            worker.memory,
            now,
            clean=clean,
            run_time=run_time if worker.pid else None,
            max_rss=max_rss,
            killed=code == SIGNALLED + signal.SIGKILL and worker.killed_at is None,
        )
        if clean:
            self._run_times.note(worker.spec.name, run_time - worker.memory.hold.seconds(now))
        # A job's own timeout and its broker's heartbeat both go by the wall clock.
        held = 0.0 if worker.fault or worker.activity.surely_idle else memory.held
        cut_short = worker.cut_short(code) or bool(held)
        outcome = Outcome(code, signalled, not clean, run_time, memory.oom, cut_short, memory.peak)
        self._stats.ended(worker.spec.name, code, failed=outcome.failed)
        if outcome.failed:
            _report_failure(worker, outcome, task_limit, held)
        elif outcome.cut_short:
            text = f"{worker} {_exit(outcome)} in the middle of a job; make it finish the job first"
            report(Message.WORKER_STOPPED, text, exit_code=code, **worker.fields)
        elif log.verbosity:
            trace(1, f"{worker} {_exit(outcome)}", exit_code=code, **worker.fields)
        for listener in self.listeners:
            listener.ended(worker, outcome)


def _exit(outcome: Outcome) -> str:
    cause = ""
    if outcome.signalled:
        number = outcome.code - SIGNALLED
        name = next((each.name for each in signal.Signals if each == number), f"signal {number}")
        cause = f" ({name})"
    return f"ended with exit code {outcome.code}{cause} after {duration(outcome.run_time)}"


def _report_failure(worker: Worker, outcome: Outcome, task_limit: str | None, held: float) -> None:
    causes = [worker.fault, "ran out of memory (OOM kill)" if outcome.oom else None]
    if held:
        causes.append(
            f"its job was cut short, probably because it was held for {duration(held)} for lack of "
            'memory (set "memory" or "max_hold")'
        )
    # Hidden before quoting, which could disguise a secret.
    argv = (printable(log.redact(word)) for word in worker.launch.argv(worker.slot))
    command = shlex.join(argv)
    lines = [
        f"{worker} failed: {'; '.join(filter(None, [*causes, _exit(outcome), task_limit]))}",
        f"command: {command}",
    ]
    if directory := worker.launch.cwd(worker.slot):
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
