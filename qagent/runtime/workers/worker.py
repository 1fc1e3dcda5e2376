"""One process tree in one slot, and the ways of ending it."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from qagent.config.model import LaneSpec
from qagent.core.carried import Carried
from qagent.core.events import Activity, Event
from qagent.core.lane_type import CONSUMER, SCHEDULE
from qagent.core.lanes.workers import Outcome, WorkerState
from qagent.core.rate_limit import RateLimit
from qagent.core.scheduling.model import How, Stop
from qagent.host import clock
from qagent.host.processes.exits import SIGNALLED, OnExit
from qagent.host.processes.handed import HandedTree
from qagent.host.processes.php.forks import Fork
from qagent.host.processes.pipes import Streams
from qagent.host.state.plain import carry_over
from qagent.runtime.memory.worker_memory import WorkerMemory
from qagent.runtime.outside import ProcessControl
from qagent.runtime.workers.event_reader import EventReader
from qagent.runtime.workers.output import Output
from qagent.runtime.workers.stop_signal import StopSignal
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report, trace
from qagent.text import duration

TASK_GRACE = 10.0  # after a task's timeout, unless it sets stop_timeout
LAST_WORDS = 160
PHP_TRACE = re.compile(r"\s*(PHP )?(#\d+ |Stack trace:|thrown in )")  # which follows the error
LEAST_WAIT = 0.1


class WorkerListener:
    """What workers report. Every call is on the loop, and must be quick."""

    def started(self, worker: Worker) -> None:
        """Also for one whose command cannot be run, which has `ended` straight after."""

    def heard(self, worker: Worker, event: Event) -> None:
        """`worker.activity` has already taken the event in."""

    def draining(self, worker: Worker) -> None:
        pass

    def killed(self, worker: Worker) -> None:
        """The agent sent it SIGKILL."""

    def ended(self, worker: Worker, outcome: Outcome) -> None:
        pass


def lane_fields(spec: LaneSpec) -> dict[str, object]:
    """For the journal."""
    queue = spec.queues[0].name if spec.queues else None
    return {"lane": spec.name, "queue": queue, "store": spec.store}


class Worker:
    slot: Carried[int]
    started: Carried[float]
    pid: Carried[int]
    forked: Carried[bool]
    state: Carried[WorkerState]
    fault: Carried[str | None]
    killed_at: Carried[float | None]
    overdue: Carried[str | None]
    stdout: Carried[Output]
    stderr: Carried[Output]
    _events: Carried[EventReader | None]
    _stop_signal: Carried[StopSignal | None]
    _deadlines: Carried[list[tuple[float, str]]]
    _drains: Carried[bool]
    _forced_out: Carried[bool]
    _killed_idle: Carried[bool]

    def __init__(
        self,
        memory: WorkerMemory,
        slot: int,
        number: int,
        processes: ProcessControl,
        listeners: Sequence[WorkerListener],
        now: float,
    ) -> None:
        self.id = memory.worker_id
        self.spec = memory.spec  # as it was started
        self.memory = memory
        self.slot = slot
        self.launch = replace(self.spec.launch, worker_number=number)
        self.started = now
        self.pid = 0  # until it is spawned, which for a fork comes a moment later
        self.forked = False
        self.state = WorkerState(self.id, number, now)
        self.fields = {**lane_fields(self.spec), "worker_id": self.id}
        self.fault = None  # why it has failed, whatever its exit code
        self.killed_at = None  # by the agent
        self.overdue = None  # what to say of a drain that outlasts stop_timeout
        self.stdout, self.stderr = (Output(self.id, self.spec.name, self.fields) for _ in range(2))
        self.outputs = {"stdout": self.stdout, "stderr": self.stderr}
        self._processes = processes
        self._listeners = listeners
        self._events = None
        self._put_off: list[Callable[[], None]] = []  # until it is spawned
        self._timers: list[asyncio.TimerHandle] = []
        self._deadlines = []  # for SIGKILL, each with its reason
        self._stop_signal = None
        self._drains = self._forced_out = self._killed_idle = False

    def __str__(self) -> str:
        return f"{self.spec.name} worker {self.id}"

    @property
    def activity(self) -> Activity:
        return self.state.activity

    @property
    def draining(self) -> bool:
        """It still holds its slot, but no longer counts towards its lane's size."""
        return self.state.stopping_since is not None

    def last_words(self, code: int) -> str:
        """Why it failed, in one short line."""
        said = [line for each in self.outputs.values() for line in each.tail if line.strip()]
        said = [line for line in said if not PHP_TRACE.match(line)] or said
        cause = log.redact(self.fault or f"exit code {code}")
        return f"{cause}: {said[-1].strip()[:LAST_WORDS]}" if said else cause

    async def fork(self) -> Fork:
        """For `spawn`. Raises CannotShare."""
        return await self._processes.fork(self.launch, self.slot, self._env(), self.memory.group)

    def spawn(self, on_exit: OnExit, event_limit: RateLimit, fork: Fork | None = None) -> None:
        """Raises OSError. Call `close` afterwards in either case."""
        self._events = EventReader(self._heard, event_limit)
        self.pid = self._processes.start(
            self.launch,
            on_exit,
            Streams(self.stdout, self.stderr, self._events),
            slot=self.slot,
            env=self._env(),
            cgroup=self.memory.group,
            oom_victim=True,
            fork=fork,
            to_the_last=self.spec.type is SCHEDULE,
        )
        self.forked = fork is not None and fork.pid == self.pid
        self._set_timeout(clock.now())
        for order in self._put_off:
            order()

    def adopt(self, handed: Worker, tree: HandedTree, on_exit: OnExit, events: RateLimit) -> None:
        """After an upgrade, in place of `spawn`."""
        self.state, self._events = handed.state, EventReader(self._heard, events)
        if handed._stop_signal:
            self._stop_signal = self._new_stop_signal(handed.pid)
        carry_over(handed, self)
        streams, group = Streams(self.stdout, self.stderr, self._events), self.memory.group
        self._processes.adopt(self.pid, tree, on_exit, streams, group, self._limit_leftovers)
        self._set_timeout(self.started)
        for at, why in self._deadlines:
            self._timers.append(asyncio.get_running_loop().call_at(at, self.kill, why))

    def close(self) -> None:
        for timer in filter(None, (*self._timers, self._stop_signal)):
            timer.cancel()
        for stream in (*self.outputs.values(), self._events):
            if stream:
                stream.close()
        self._timers, self._events = [], None

    def succeeded(self, code: int) -> bool:
        if self.fault or self._killed_idle:
            return self._killed_idle
        obeyed = self._stop_signal is not None and code == SIGNALLED + self._stop_signal.number
        return obeyed or code in self.spec.settings.success_codes

    def cut_short(self, code: int) -> bool:
        """Whether the agent ended it, or its signal did, while it may have had a job."""
        if self.activity.surely_idle or self._killed_idle:
            return False
        if self.killed_at is not None or (self._stop_signal and self.spec.type is not CONSUMER):
            return True
        return self._stop_signal is not None and self.activity.busy and code > SIGNALLED

    def tick(self, now: float) -> None:
        limit, since = self.spec.settings.stop_timeout, self.state.stopping_since
        if limit and since and now - since > limit and not (self.overdue or self.killed_at):
            self.overdue = (
                f"{self} (pid {self.pid}) is still draining after its stop_timeout of "
                f"{duration(limit)}; unless it is on a long job, end it with "
                "`qagent restart --kill-after`"
            )
            report(Message.DRAIN_OVERDUE, self.overdue, **self.fields)

    def obey(self, stop: Stop) -> None:
        match stop.how:
            case How.DRAIN:
                self.stop(stop.reason, stop.kill_after)
            case How.FORCE:
                self.force_out(stop.reason)
            case How.FREEZE:
                self._once_spawned(lambda: self._processes.hold(self.pid))
            case How.THAW:
                self._once_spawned(lambda: self._processes.release(self.pid))
            case How.KILL | How.KILL_IDLE:
                self.kill(stop.reason, idle=stop.how is How.KILL_IDLE)

    def drain(self, reason: str) -> None:
        """A consumer is asked to stop, and a task or a run is left to finish."""
        if self.spec.type is CONSUMER:
            self._once_spawned(self._ask_to_stop)
        if not self._drains:
            self._drains = True
            self.state.stopping_since = self.state.stopping_since or clock.now()
            trace(1, f"{self} drains: {reason}", **self.fields)
            for listener in self._listeners:
                listener.draining(self)

    def stop(self, reason: str, deadline: float) -> None:
        """Drain, and kill it if it is still there after `deadline` seconds; 0 waits for ever."""
        self.drain(reason)
        if deadline:
            why = f"still running {duration(deadline)} after {reason}"
            self._deadlines.append((at := clock.now() + deadline, why))
            self._timers.append(asyncio.get_running_loop().call_at(at, self.kill, why))

    def kill(self, reason: str, *, idle: bool = False) -> None:
        """That of one that is known to be `idle` is no failure, and cuts no job short."""
        if self.killed_at is not None:
            return
        self.killed_at, self._killed_idle = clock.now(), idle
        self.fault = f"was killed: {reason}"
        report(Message.WORKER_STOPPED, f"{self} gets SIGKILL: {reason}", **self.fields)
        self._once_spawned(self._kill_tree)
        for listener in self._listeners:
            listener.killed(self)

    def force_out(self, fault: str) -> None:
        """It has passed a limit that the operator set, so even a task is signalled."""
        if self._forced_out:
            return
        self._forced_out = True
        if self.spec.type is not CONSUMER:
            self.fault = fault
        text = f"{self} {fault}, and gets {self.spec.settings.stop_signal.name}"
        report(Message.WORKER_STOPPED, text, **self.fields)
        self._once_spawned(self._ask_to_stop)
        grace = self.spec.settings.stop_timeout
        self.stop(f"it {fault}", TASK_GRACE if grace is None else grace)

    def _env(self) -> dict[str, str]:
        env = {"QAGENT_WORKER_ID": str(self.id)}
        if self.memory.limit is not None:
            env["QAGENT_MEMORY_LIMIT"] = str(self.memory.limit)
        return env

    def _once_spawned(self, order: Callable[[], None]) -> None:
        if self.pid:
            order()
        else:
            self._put_off.append(order)

    def _kill_tree(self) -> None:
        self._processes.kill(self.pid)
        self.memory.kill()

    def _set_timeout(self, began: float) -> None:
        if timeout := self.spec.settings.timeout:
            self._timers.append(asyncio.get_running_loop().call_at(began + timeout, self._time_out))

    def _time_out(self) -> None:
        settings, now = self.spec.settings, clock.now()
        ran = now - self.started - self.memory.hold.seconds(now)
        if self.memory.hold.times and (left := (settings.timeout or 0) - ran) > 0:
            loop = asyncio.get_running_loop()
            self._timers.append(loop.call_later(max(left, LEAST_WAIT), self._time_out))
            return
        limit = f"its timeout of {duration(settings.timeout or 0)}"
        if self.spec.type is CONSUMER:  # for which it is a way of being renewed
            self.stop(limit, settings.stop_timeout or 0)
        else:
            self.force_out(f"ran past {limit}")

    def _ask_to_stop(self) -> None:
        if not self._stop_signal:
            self._stop_signal = self._new_stop_signal(self.pid)
            self._stop_signal.send()

    def _new_stop_signal(self, pid: int) -> StopSignal:
        hold = self.memory.hold
        return StopSignal(pid, self.spec, self.state, hold, self._processes, self._limit_leftovers)

    def _limit_leftovers(self) -> None:
        reason = f"it exited and left processes that ignore {self.spec.settings.stop_signal.name}"
        self.stop(reason, self.spec.settings.stop_timeout or 0)

    def _heard(self, event: Event, now: float) -> None:
        self.activity.note(event, now)
        for listener in self._listeners:
            listener.heard(self, event)
