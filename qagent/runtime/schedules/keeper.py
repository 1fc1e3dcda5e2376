"""Gives schedule lanes the time of day, and stores their runs."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from qagent.core.lanes import timetable
from qagent.core.lanes.runs import RunRecord, Runs
from qagent.core.scheduling.model import Plan, Wait
from qagent.host import clock
from qagent.host.offload import offload
from qagent.host.state import run_file
from qagent.host.state.directory import LOCK_TIMEOUT, Damaged
from qagent.host.state.plain import plain
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.lanes.lane_set import Lanes
from qagent.runtime.problem import Problem, ProblemKind
from qagent.service.log.messages import Message
from qagent.service.log.writer import report

STEP = 0.005  # of the wall clock
DISK_TIMEOUT = LOCK_TIMEOUT + 5
START_PATIENCE = 1.0  # with the disk; cron would start the run whatever became of its record
RETRY = 5.0


class RunKeeper:
    def __init__(self, directory: str, lanes: Lanes, wall_clock: Callable[[], float]) -> None:
        self.scheduled: list[tuple[Lane, Runs]] = []
        self._directory = directory
        self._lanes = lanes
        self._wall_clock = wall_clock
        self._epoch = 0.0
        self._from_before: dict[str, RunRecord] = {}
        self._stored: dict[str, Any] = {}
        self._saving: asyncio.Task[None] | None = None
        self._changed = self._configured = False
        self._trouble: str | None = None
        self._retry_at = 0.0

    async def open(self) -> None:
        """Call it before the first `configure`."""
        try:
            if records := await offload(partial(run_file.load, self._directory), DISK_TIMEOUT):
                # A file that cannot be written may be out of date, and runs would be repeated.
                await offload(partial(self._write, plain(records)), DISK_TIMEOUT)
            self._from_before = records
        except (Damaged, OSError) as error:
            cause = self._cause(error) if isinstance(error, OSError) else error
            report(Message.FAULT, f"{cause}; no run from before this start is made up")

    async def close(self) -> None:
        self._lanes.unstored.update(lane.name for lane, _ in self.scheduled)  # cycles may be over
        if self._configured:
            await self.saved(DISK_TIMEOUT)
        if self._saving:
            self._saving.cancel()

    def configure(self, now: float) -> None:
        """After the lanes have been."""
        self.scheduled = [(lane, lane.state.runs) for lane in self._lanes if lane.state.runs]
        if self.scheduled:
            time.tzset()  # the host's zone may have changed
        self._set_epoch(self._wall_clock() - clock.now())
        for lane, runs in self.scheduled:
            runs.next = None
            if record := self._from_before.get(lane.name):
                runs.record = record
                timetable.carry_on(lane.state, runs, now)
        self._from_before, self._changed, self._configured = {}, True, True

    def follow_clock(self) -> None:
        """Before the lanes advance. Deadlines are monotonic, so a step must move them."""
        if self.scheduled and abs((epoch := self._wall_clock() - clock.now()) - self._epoch) > STEP:
            self._set_epoch(epoch)

    def note_plan(self, plan: Plan, stopping: bool) -> None:
        for name in self._lanes.schedule_views:
            if runs := self._lanes.by_name[name].state.runs:
                runs.waited_for = Wait.SHUTDOWN if stopping else plan.waits.get(name)

    def tick(self, now: float) -> None:
        if (self._changed or self._lanes.unstored) and now >= self._retry_at:
            self._save_soon()

    async def saved(self, patience: float = START_PATIENCE) -> None:
        """A run is stored before it starts, so that no crash can have it made twice."""
        await asyncio.wait([self._save_soon()], timeout=patience)

    def problems(self) -> list[Problem]:
        if not (self._trouble and self.scheduled):
            return []
        summary = "the last runs of the schedules cannot be stored"
        return [Problem(ProblemKind.RUNS_UNSTORED, summary, None, f"{summary}: {self._trouble}")]

    def _set_epoch(self, epoch: float) -> None:
        self._epoch = epoch
        for lane, runs in self.scheduled:
            runs.epoch = epoch
            lane.touch()

    def _save_soon(self) -> asyncio.Task[None]:
        self._changed = True
        if not self._saving or self._saving.done():
            self._saving = asyncio.create_task(self._save())
        return self._saving

    async def _save(self) -> None:
        while self._changed:
            self._changed = False
            changed, self._lanes.unstored = self._lanes.unstored, set()
            same = {name: each for name, each in self._stored.items() if name not in changed}
            content = {x.name: same.get(x.name) or plain(runs.record) for x, runs in self.scheduled}
            if content == self._stored:
                continue
            try:
                await offload(partial(self._write, content), None)
            except OSError as error:
                if self._trouble != (cause := self._cause(error)):
                    report(Message.FAULT, f"{cause}; schedules run, but no stop is made up for")
                self._trouble, self._changed, self._retry_at = cause, True, clock.now() + RETRY
                self._lanes.unstored |= changed
                return
            self._trouble = None

    def _write(self, content: dict[str, Any]) -> None:
        run_file.save(self._directory, content)
        self._stored = content

    def _cause(self, error: OSError) -> str:
        return f"cannot use {self._directory}/{run_file.NAME} ({error.strerror or 'it hangs'})"
