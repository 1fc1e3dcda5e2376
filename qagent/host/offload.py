"""Blocking work, off the loop and with a deadline."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


async def offload(function: Callable[[], T], timeout: float | None) -> T:
    """Raises what `function` raises, TimeoutError, or OSError if no thread can be had.

    The thread is a daemon, unlike an executor's, so a call that hangs cannot hold up the exit.
    It does go on running: a caller that retries must bound how many it leaves behind.
    """
    loop = asyncio.get_running_loop()
    future: asyncio.Future[T] = loop.create_future()

    def settle(result: T | Exception, failed: bool) -> None:
        if future.done():
            return
        if failed and isinstance(result, Exception):
            future.set_exception(result)
        else:
            future.set_result(result)  # type: ignore[arg-type]

    def work() -> None:
        outcome: tuple[T | Exception, bool]
        try:
            outcome = function(), False
        except (SystemExit, KeyboardInterrupt, StopIteration) as error:  # no future takes these
            outcome = RuntimeError(repr(error)), True
        except Exception as error:
            outcome = error, True
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(settle, *outcome)

    try:
        threading.Thread(target=work, daemon=True).start()
    except RuntimeError as error:
        raise OSError(f"out of process ids or memory: {error}") from None
    return await asyncio.wait_for(future, timeout)
