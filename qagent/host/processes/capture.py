"""Running a short command for its output."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from qagent.config.model import Launch
from qagent.host.processes.pipes import Pipe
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
        stdout, stderr = bytearray(), bytearray()

        def on_exit(how: Exited) -> None:
            if not exited.done():
                exited.set_result(how.code)

        with contextlib.ExitStack() as stack:
            out = stack.enter_context(contextlib.closing(_pipe_into(stdout)))
            err = stack.enter_context(contextlib.closing(_pipe_into(stderr)))
            pid = self._processes.start(launch, on_exit, stdout=out.inlet, stderr=err.inlet)
            out.listen()
            err.listen()
            try:
                code = await asyncio.wait_for(exited, timeout)
            except BaseException:
                self._processes.kill(pid)
                raise
        return Captured(code, bytes(stdout), bytes(stderr))


def _pipe_into(kept: bytearray) -> Pipe:
    return Pipe(lambda data: kept.extend(data[: MAX_OUTPUT - len(kept)]))
