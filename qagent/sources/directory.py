"""Depths from a spool: a queue is a directory, and a message is a file in it."""

import asyncio
import os
import time

from qagent.config.model import Spool
from qagent.core.reading import Trouble
from qagent.host.offload import offload
from qagent.sources.dispatch import Dispatch
from qagent.sources.fault import Fault
from qagent.sources.poll import Poll

REST = 3  # times the processor time that a count took


class DirectoryReader:
    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._tasks: set[asyncio.Task[None]] = set()
        self._dispatch = Dispatch(self._send)
        self.ask = self._dispatch.ask
        self.forget = self._dispatch.forget
        self._dispatch.start()

    async def close(self) -> None:
        self._dispatch.stop()
        for task in self._tasks:
            task.cancel()

    def _send(self, poll: Poll) -> None:
        task = asyncio.create_task(self._read(poll))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _read(self, poll: Poll) -> None:
        path = f"{self._spool.path}/{poll.queue.name}"
        try:
            # The dispatch keeps the deadline, and so a dead mount holds one thread for each queue.
            result, cost = await offload(lambda: _timed_count(path), None)
        except OSError as error:
            result, cost = Fault(Trouble.SILENT, "cannot start a thread", str(error)), 0.0
        self._dispatch.done(poll, result, REST * cost)


def _timed_count(path: str) -> tuple[int | Fault, float]:
    started = time.thread_time()
    return _count(path), time.thread_time() - started


def _count(path: str) -> int | Fault:
    try:
        with os.scandir(path) as entries:
            return sum(1 for entry in entries if entry.name[0] != "." and entry.is_file())
    except FileNotFoundError:
        return Fault(Trouble.MISSING, "no such directory")
    except (PermissionError, NotADirectoryError) as error:
        return Fault(Trouble.REFUSED, str(error.strerror).lower())
    except OSError as error:
        return Fault(Trouble.SILENT, str(error.strerror).lower())
