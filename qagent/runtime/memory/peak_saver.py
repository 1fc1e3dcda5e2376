"""Loads and saves what has been learned. No trouble with the file ever ends a run."""

import asyncio
import os
from collections.abc import Mapping
from functools import partial

from qagent.core.memory.forecast import Histories, History, Measurement
from qagent.core.statistics.run_times import RunTimes
from qagent.host import clock
from qagent.host.offload import offload
from qagent.host.state import peak_file
from qagent.host.state.directory import Damaged, set_aside
from qagent.host.state.peak_file import PeakRecord, Records
from qagent.service.log.messages import Message
from qagent.service.log.writer import report

FIRST_SAVE = 1.0
SAVE_INTERVAL = 30.0
TIMEOUT = 10.0
MOST_DETAILED = 5000  # lanes; the others keep only their peak, so that the file stays small
# A lone peak may be the largest ever, so it gives way to the first size that is measured.
LONE_PEAK_AGE = 86400.0


class PeakSaver:
    def __init__(self, directory: str, histories: Histories, run_times: RunTimes) -> None:
        self._path = os.path.join(directory, peak_file.NAME)
        self._histories = histories
        self._run_times = run_times
        self._writable = False
        self._warned: str | None = None
        self._due: float | None = None
        self._saving: asyncio.Task[None] | None = None

    async def load(self) -> None:
        try:
            await self._load()
            self._writable = True
        except (OSError, peak_file.Newer) as error:
            self._warn(
                f"cannot use {self._path}: {_cause(error)}. It is left as it is, and what this "
                "run learns is not saved"
            )

    async def _load(self) -> None:
        try:
            lanes, sections = await offload(partial(peak_file.load, self._path), TIMEOUT)
        except Damaged as error:
            kept = await offload(partial(set_aside, self._path), TIMEOUT)
            self._warn(f"cannot use {self._path}: {error}. It is kept as {kept}; learning afresh")
            return
        saved_at = clock.now() - await offload(partial(peak_file.age, self._path), TIMEOUT)
        self._histories.lanes = _histories(lanes, saved_at)
        self._histories.sections = _histories(sections, saved_at)
        self._run_times.lanes = {
            lane: record.run_time for lane, record in lanes.items() if record.run_time is not None
        }

    def tick(self, now: float) -> None:
        if not self._histories.changed or (self._saving and not self._saving.done()):
            return
        if self._due is None:
            self._due = now + FIRST_SAVE
        if now >= self._due:
            self._due = now + SAVE_INTERVAL
            self._saving = asyncio.create_task(self._save())

    async def flush(self) -> None:
        if self._saving:
            await self._saving
        await self._save()

    async def _save(self) -> None:
        histories = self._histories
        if not (self._writable and histories.changed):
            return
        histories.changed = False
        lanes, sections, now = dict(histories.lanes), dict(histories.sections), clock.now()
        run_times = dict(self._run_times.lanes)

        def save() -> None:
            peak_file.save(self._path, _records(lanes, run_times, now), _records(sections, {}, now))

        try:
            await offload(save, TIMEOUT)
            self._warned = None
        except OSError as error:
            histories.changed = True
            self._warn(
                f"cannot save {self._path}: {_cause(error)}. Learned peaks will be lost at exit; "
                "set state_directory to a place that the agent can write"
            )

    def _warn(self, text: str) -> None:
        if text != self._warned:
            self._warned = text
            report(Message.STATE_FILE, text, path=self._path)


def _histories(records: Records, saved_at: float) -> dict[str, History]:
    return {
        name: History(
            [
                Measurement(size, saved_at - age)
                for size, age in record.recent or [(record.peak, LONE_PEAK_AGE)]
            ]
        )
        for name, record in records.items()
    }


def _records(
    histories: Mapping[str, History], run_times: Mapping[str, float], now: float
) -> Records:
    records = {}
    for place, (name, history) in enumerate(histories.items(), MOST_DETAILED - len(histories)):
        detailed = history.measurements if place >= 0 else ()
        recent = tuple((each.size, round(now - each.at)) for each in detailed)
        records[name] = PeakRecord(history.peak, run_times.get(name), recent)
    return records


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {TIMEOUT:g}s"
    return getattr(error, "strerror", None) or str(error)
