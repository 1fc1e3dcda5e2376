"""Running a short command for its output."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from qagent.config.model import Launch
from qagent.host.processes.pipes import Streams
from qagent.host.processes.trees import Exited, Processes

MAX_OUTPUT = 1 << 16


class Captured(NamedTuple):
    code: int
    stdout: bytes  # the first MAX_OUTPUT bytes of each
    stderr: bytes


Capture = Callable[[Launch, float], Awaitable[Captured]]


class Capturer:
    def __init__(self, processes: Processes) -> None:
        self._processes = processes

    async def __call__(self, launch: Launch, timeout: float) -> Captured:
        """Raises OSError if it cannot start, and TimeoutError after killing it."""
        exited: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        stdout, stderr = _Head(), _Head()

        def on_exit(how: Exited) -> None:
            if not exited.done():
                exited.set_result(how.code)

        pid = self._processes.start(launch, on_exit, Streams(stdout, stderr))
        try:
            async with asyncio.timeout(timeout):
                code = await exited
        except BaseException:
            self._processes.kill(pid)
            raise
        return Captured(code, bytes(stdout), bytes(stderr))


class _Head(bytearray):
    def take(self, data: bytes) -> None:
        self.extend(data[: MAX_OUTPUT - len(self)])

    def busy(self) -> bool:
        return False
