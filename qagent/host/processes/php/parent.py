"""One parent process, from which workers are forked."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress

from qagent.core.times import LONG_AGO
from qagent.host import clock
from qagent.host.memory import sizes
from qagent.host.processes.php import command, messages
from qagent.host.processes.php.cache import CodeCache
from qagent.host.processes.php.command import CannotShare
from qagent.host.processes.pipes import Pipe
from qagent.host.processes.strays import kill

PATIENCE = 10.0  # with a parent that does not answer
LOOK_EVERY = 2.0


class Outdated(Exception):
    """This parent forks no more, but a new one may."""


class _Output(bytearray):
    def take(self, data: bytes) -> None:
        self[:] = (self + data)[-4096:]

    def busy(self) -> bool:
        return False


class Parent:
    def __init__(self, start: Callable[[int], tuple[int, list[Pipe]]]) -> None:
        """`start` is given the descriptor that the process must have. Raises OSError."""
        self._channel, theirs = messages.pair()
        with theirs:
            try:
                self.pid, self._pipes = start(theirs.fileno())
            except OSError:
                self._channel.close()
                raise
        self.cache = CodeCache()
        self.workers = self.cache.workers
        self.used_at = clock.now()
        self.forked_at = LONG_AGO
        self.retired = self.full = False
        self.ini_variables: frozenset[str] = frozenset()
        self._own_size = 0
        self._worker_killed = False
        self._output = _Output()
        for pipe in self._pipes:
            pipe.listen(self._output)
        self._exit: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._look_now = asyncio.Event()
        self._greeting = asyncio.create_task(self._greet())
        self._watching = asyncio.create_task(self._watch())

    @property
    def reaped(self) -> bool:
        return self._exit.done()

    @property
    def size(self) -> int:
        return self.cache.size + (0 if self.reaped else self._own_size)

    async def ready(self) -> None:
        """Raises CannotShare or Outdated."""
        if reason := await asyncio.shield(self._greeting):
            raise CannotShare(reason)
        if self.retired:
            raise Outdated

    def ask(self, verb: str, paths: Sequence[str] = ()) -> socket.socket:
        """Return the line on which the answers come. Raises OSError."""
        line, theirs = messages.pair()
        with theirs:
            try:
                fields = (verb, int(self._worker_killed), *paths)
                messages.send(self._channel, fields, [theirs.fileno()])
            except (OSError, ValueError):
                line.close()
                raise ConnectionResetError from None
        self._worker_killed &= verb == "fork"  # which looks at nothing
        return line

    async def verdict(self, line: socket.socket) -> None:
        """Raises Outdated if the cache is not fit for a new worker, or OSError or ValueError."""
        fields, _ = await messages.receive(line)
        usable, self.cache.size, full = map(int, fields)
        self.full = bool(full)
        if not usable:
            raise Outdated

    def note_worker_exit(self, pid: int, *, abrupt: bool) -> None:
        self.workers.discard(pid)
        self.used_at = clock.now()
        if abrupt:
            self._worker_killed = True
            self._look_now.set()

    def note_exit(self, code: int) -> None:
        self._exit.set_result(code)
        for pipe in self._pipes:
            pipe.close()
        self.retire()

    def retire(self) -> None:
        """Its workers go on, and keep the cache."""
        self.retired = True
        self._watching.cancel()
        if not self.reaped:
            kill(self.pid)

    def close(self) -> None:
        """Once it has been reaped and has no workers."""
        self._greeting.add_done_callback(lambda _: self._release())

    def _release(self) -> None:
        self._channel.close()
        self.cache.close()

    async def _greet(self) -> str | None:
        """Why it will never be ready."""
        try:
            async with asyncio.timeout(PATIENCE):
                try:
                    (_, *names), (self.cache.lock,) = await messages.receive(self._channel, 1)
                except (OSError, ValueError):
                    code = await asyncio.shield(self._exit)
                    killed = code > 128 and not self._output
                    return None if killed else command.refusal(bytes(self._output), code)
        except TimeoutError:
            return f"the parent process was not ready within {PATIENCE:g}s"
        self.ini_variables = frozenset(names)
        return None

    async def _watch(self) -> None:
        """Keep its size up to date, and notice a cache that has been reset or damaged."""
        try:
            await self.ready()
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(LOOK_EVERY):
                        await self._look_now.wait()
                self._look_now.clear()
                if self.workers or clock.now() - self.used_at < 2 * LOOK_EVERY:
                    with self.ask("look") as line:
                        async with asyncio.timeout(PATIENCE):
                            await self.verdict(line)
                    self._own_size = sizes.measure_fork([self.pid]).used
        except (CannotShare, Outdated, OSError, ValueError):
            self.retire()
