"""Running a short command for its output."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from typing import BinaryIO, NamedTuple

from qagent.config.model import Launch
from qagent.host.processes import privileges
from qagent.host.processes.exits import Exited
from qagent.host.processes.pipes import Streams
from qagent.host.processes.trees import Processes

MAX_OUTPUT = 1 << 16


class Captured(NamedTuple):
    code: int
    stdout: bytes  # the first MAX_OUTPUT bytes of each
    stderr: bytes


Capture = Callable[[Launch, float], Awaitable[Captured]]


class Capturer:
    def __init__(self, processes: Processes) -> None:
        self._processes = processes

    async def __call__(
        self, launch: Launch, timeout: float, stdin: bytes = b"", *, as_agent: bool = False
    ) -> Captured:
        """Raises OSError if it cannot start, and TimeoutError after killing it."""
        exited: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        stdout, stderr = _Head(), _Head()

        def on_exit(how: Exited) -> None:
            if not exited.done():
                exited.set_result(how.code)

        with ExitStack() as stack:
            given = stack.enter_context(in_memory(stdin)).fileno() if stdin else None
            if as_agent:
                stack.enter_context(privileges.passing_on_all())
            pid = self._processes.start(launch, on_exit, Streams(stdout, stderr), stdin=given)
        try:
            async with asyncio.timeout(timeout):
                code = await exited
        except BaseException:
            self._processes.kill(pid)
            raise
        return Captured(code, bytes(stdout), bytes(stderr))


def in_memory(data: bytes) -> BinaryIO:
    """Unlike a pipe, it takes any amount at once, whether or not the child reads it."""
    file = open(os.memfd_create("stdin"), "w+b")  # noqa: SIM115 (the caller closes it)
    file.write(data)
    file.seek(0)
    return file


class _Head(bytearray):
    def take(self, data: bytes) -> None:
        self.extend(data[: MAX_OUTPUT - len(self)])

    def busy(self) -> bool:
        return False
