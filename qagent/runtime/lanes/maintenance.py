"""Finds the lanes whose Laravel application is in maintenance mode (`artisan down`)."""

import asyncio
import os
from contextlib import suppress

from qagent.config.model import Launch
from qagent.host.offload import offload
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.lanes.lane_set import Lanes

DOWN_FILE = "storage/framework/down"
LOOK_INTERVAL = 2.0
QUIET = 0.5  # a lane that took a message this recently is at work


def down_file(launch: Launch) -> str | None:
    """Beside `artisan`, or for a wrapper script in the lane's directory."""
    if "--force" in launch.words:  # such a worker goes on in maintenance mode
        return None
    artisan = next((word for word in launch.argv() if os.path.basename(word) == "artisan"), "")
    if not (artisan or launch.directory):
        return None
    return os.path.join(launch.cwd() or "", os.path.dirname(artisan), DOWN_FILE)


class Maintenance:
    """It looks only where work waits and nothing is taken, so an idle agent reads no file."""

    def __init__(self, lanes: Lanes) -> None:
        self._lanes = lanes
        self._files: dict[Lane, str | None] = {}
        self._down: list[Lane] = []
        self._looking: asyncio.Task[None] | None = None
        self._look_at = 0.0

    def carry_on(self) -> None:
        """After an upgrade."""
        self._down = [lane for lane in self._lanes if lane.state.in_maintenance]

    def tick(self, now: float) -> None:
        # One look at a time, so that a file system that hangs keeps only one thread.
        if now < self._look_at or (self._looking and not self._looking.done()):
            return
        self._look_at, known = now + LOOK_INTERVAL, self._files
        self._files = {
            lane: known[lane] if lane in known else down_file(lane.spec.launch)
            for lane in map(self._lanes.by_name.__getitem__, self._lanes.views)
            if lane.depth and now - lane.state.evidence.progress.taken_at >= QUIET
        }
        if paths := set(filter(None, self._files.values())):
            self._looking = asyncio.create_task(self._look(paths))
        else:
            self._mark(set())

    async def _look(self, paths: set[str]) -> None:
        with suppress(OSError):  # there is no thread to be had
            self._mark(await offload(lambda: set(filter(os.path.exists, paths)), None))

    def _mark(self, found: set[str]) -> None:
        for lane in self._down:
            lane.state.in_maintenance = False
        self._down = [lane for lane, path in self._files.items() if path in found]
        for lane in self._down:
            lane.state.in_maintenance = True
