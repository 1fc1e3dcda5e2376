"""The thread in which a source uses a client that blocks."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class ReaderThread:
    """A daemon, so that a hang cannot hold up the exit. It lasts, since calls are many."""

    def __init__(self, at_end: Callable[[], None]) -> None:
        self._at_end = at_end
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._started = False

    async def call(self, function: Callable[[], T]) -> T:
        if not self._started:
            threading.Thread(target=self._work, daemon=True).start()
            self._started = True
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()
        self._calls.put((function, future))
        return await asyncio.wrap_future(future)

    def end(self) -> None:
        self._calls.put(None)

    def _work(self) -> None:
        while call := self._calls.get():
            function, future = call
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)
        self._at_end()
