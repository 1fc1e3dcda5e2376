"""What the loop sleeps on."""

import asyncio

from qagent.host import clock

# A pass costs time for each lane with work, and every few readings ask for another. Without a rest
# in proportion, reading n busy lanes would take n passes.
REST_PER_LANE = 5e-6
LEAST_REST = 0.002  # timers are no finer, and a pass that short is no burden


class Wakeup:
    def __init__(self) -> None:
        self._rung = asyncio.Event()

    def ring(self) -> None:
        self._rung.set()

    async def wait(self, until: float, busy_lanes: int) -> None:
        """Return once it has rung or the monotonic time is `until`, having let I/O run."""
        if (rest := REST_PER_LANE * busy_lanes) >= LEAST_REST:
            await asyncio.sleep(rest)
        if self._rung.is_set() or until <= clock.now():
            await asyncio.sleep(0)
        else:
            timer = asyncio.get_running_loop().call_at(until, self.ring)
            await self._rung.wait()
            timer.cancel()
        self._rung.clear()
