"""Loads and saves what has been learned. No trouble with the file ever ends a run."""

import asyncio
import os
from functools import partial

from qagent.core.memory.peaks import Peaks
from qagent.host.offload import offload
from qagent.host.state import peak_file
from qagent.host.state.directory import Damaged, set_aside
from qagent.service.log.messages import Message
from qagent.service.log.writer import report

FIRST_SAVE = 1.0
SAVE_INTERVAL = 30.0
TIMEOUT = 10.0


class PeakSaver:
    def __init__(self, directory: str, peaks: Peaks) -> None:
        self._path = os.path.join(directory, peak_file.NAME)
        self._peaks = peaks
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
            records = await offload(partial(peak_file.load, self._path), TIMEOUT)
            self._peaks.lanes, self._peaks.sections = records
        except Damaged as error:
            kept = await offload(partial(set_aside, self._path), TIMEOUT)
            self._warn(f"cannot use {self._path}: {error}. It is kept as {kept}; learning afresh")

    def tick(self, now: float) -> None:
        if not self._peaks.changed or (self._saving and not self._saving.done()):
            return
        if self._due is None:
            self._due = now + FIRST_SAVE
        if now >= self._due:
            self._due = now + SAVE_INTERVAL
            self._saving = asyncio.create_task(self._save())

    async def close(self) -> None:
        if self._saving:
            await self._saving
        await self._save()

    async def _save(self) -> None:
        peaks = self._peaks
        if not (self._writable and peaks.changed):
            return
        peaks.changed = False
        save = partial(peak_file.save, self._path, dict(peaks.lanes), dict(peaks.sections))
        try:
            await offload(save, TIMEOUT)
            self._warned = None
        except OSError as error:
            peaks.changed = True
            self._warn(
                f"cannot save {self._path}: {_cause(error)}. Learned peaks will be lost at exit; "
                "set state_directory to a place that the agent can write"
            )

    def _warn(self, text: str) -> None:
        if text != self._warned:
            self._warned = text
            report(Message.STATE_FILE, text, path=self._path)


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {TIMEOUT:g}s"
    return getattr(error, "strerror", None) or str(error)
