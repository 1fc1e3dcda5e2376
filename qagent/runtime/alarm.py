"""What the loop sleeps on."""

import asyncio
import time


class Alarm:
    def __init__(self) -> None:
        self._rung = asyncio.Event()

    def ring(self) -> None:
        self._rung.set()

    async def wait(self, until: float) -> None:
        """Return once it has rung or the monotonic time is `until`, having let I/O run."""
        if self._rung.is_set() or until <= time.monotonic():
            await asyncio.sleep(0)
        else:
            timer = asyncio.get_running_loop().call_at(until, self.ring)
            await self._rung.wait()
            timer.cancel()
        self._rung.clear()
