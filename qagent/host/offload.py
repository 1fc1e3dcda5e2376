"""Blocking work, off the loop and with a deadline."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

T = TypeVar("T")


class _DaemonThreads(Executor):
    """Unlike those of the standard executor, a call that hangs cannot hold up the exit."""

    def submit(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()

        def work() -> None:
            try:
                future.set_result(function(*args, **kwargs))
            except (SystemExit, KeyboardInterrupt, StopIteration) as error:  # no future takes these
                future.set_exception(RuntimeError(repr(error)))
            except Exception as error:
                future.set_exception(error)

        try:
            threading.Thread(target=work, daemon=True).start()
        except RuntimeError as error:
            raise OSError(f"out of process ids or memory: {error}") from None
        return future


async def offload(function: Callable[[], T], timeout: float | None) -> T:
    """Raises what `function` raises, TimeoutError, or OSError if no thread can be had.

    A call that hangs goes on running: a caller that retries must bound how many it leaves behind.
    """
    running = asyncio.get_running_loop().run_in_executor(_DaemonThreads(), function)
    # Not wait_for: before Python 3.12 it loses a cancellation that comes with the result.
    async with asyncio.timeout(timeout):
        return await running
