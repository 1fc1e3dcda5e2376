"""`restart_on`: noticing that a release link or a file has changed."""

import asyncio
import contextlib
import os
import stat
import threading
from collections.abc import Awaitable, Callable, Collection, Iterable
from typing import NamedTuple

from qagent.config.launch import Account, Launch
from qagent.config.model import Config
from qagent.config.rights import acting_as
from qagent.core.carried import Carried
from qagent.host import clock
from qagent.host.offload import offload
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.pool import Pool

INTERVAL = 2.0
SETTLE = 1.0  # a change must last this long, since a file may be half written
LOOK_TIMEOUT = 5.0


class WatchedPath(NamedTuple):
    path: str
    reader: Account | None

    @classmethod
    def of(cls, launch: Launch) -> "WatchedPath | None":
        return cls(launch.restart_on, launch.account) if launch.restart_on else None

    def mark(self) -> str:
        """Differs after any change that counts, and is empty while nothing is there. Blocks."""
        path = os.path.normpath(self.path)  # with a slash at its end, lstat would follow a link
        for reader in (self.reader, None):
            with acting_as(reader), contextlib.suppress(OSError, ValueError):
                found = (os.lstat(path), os.stat(path))
                # A directory's time moves with every log file or cache that is made in it.
                times = [each.st_mtime_ns for each in found if not stat.S_ISDIR(each.st_mode)]
                return f"{os.path.realpath(path)} {found[1].st_ino} {times}"
        return ""


class RestartWatch:
    """`restart` gets a path and its lanes, and says whether it could restart them."""

    marks: Carried[dict[WatchedPath, str]]

    def __init__(self, pool: Pool, restart: Callable[[str, list[str]], Awaitable[bool]]) -> None:
        self.marks = {}  # as last acted on
        self._pool = pool
        self._restart = restart
        self._due = clock.now() + INTERVAL
        self._config: Config | None = None
        self._paths: list[WatchedPath] = []  # of that configuration
        self._looking = threading.Semaphore(2)  # one for `look`, and one for a command
        self._busy = False

    def is_due(self, now: float) -> bool:
        return now >= self._due and not (self._busy or self._pool.stopping) and bool(self._watched)

    async def learn(self) -> None:
        """Note how the paths that are new to the configuration are now."""
        new = await self._read([each for each in self._watched if each not in self.marks])
        known = new | self.marks
        self.marks = {each: known[each] for each in self._watched if each in known}

    async def marks_of(self, lanes: Iterable[Lane]) -> dict[str, str]:
        """As they are now, by the name of each lane that has one."""
        paths = {lane.name: path for lane in lanes if (path := WatchedPath.of(lane.spec.launch))}
        marks = await self._read(set(paths.values()))
        return {name: marks[path] for name, path in paths.items() if path in marks}

    async def look(self) -> None:
        self._busy = True
        try:
            await self.learn()
            found = await self._read(list(self.marks))
            changed = [
                path for path, mark in found.items() if mark not in ("", self.marks.get(path))
            ]
            if changed:
                await asyncio.sleep(SETTLE)
            for path, mark in (await self._read(changed)).items():
                if mark == found[path] and await self._restart(path.path, self._lanes_of(path)):
                    self.marks[path] = mark
        finally:
            self._due, self._busy = clock.now() + INTERVAL, False

    @property
    def _watched(self) -> list[WatchedPath]:
        if (config := self._pool.config) is not self._config:
            launches = [each.launch for each in config.lanes.values()]
            launches += (each.launch for each in config.wildcards)
            self._config = config
            self._paths = list(dict.fromkeys(filter(None, map(WatchedPath.of, launches))))
        return self._paths

    def _lanes_of(self, path: WatchedPath) -> list[str]:
        return [lane.name for lane in self._pool.lanes if WatchedPath.of(lane.spec.launch) == path]

    async def _read(self, paths: Collection[WatchedPath]) -> dict[WatchedPath, str]:
        """Nothing while a mount hangs."""

        def read() -> dict[WatchedPath, str]:
            if not self._looking.acquire(blocking=False):
                raise OSError("earlier looks still hang")
            try:
                return {each: each.mark() for each in paths}
            finally:
                self._looking.release()

        try:
            return await offload(read, LOOK_TIMEOUT) if paths else {}
        except OSError:
            return {}
