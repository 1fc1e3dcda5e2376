"""An event loop whose clock jumps to the next timer."""

import math

import async_solipsism

TICK = 1e-6  # async-solipsism's
BOOTED = 1000.0  # no real monotonic clock is at zero


class VirtualLoop(async_solipsism.EventLoop):
    def __init__(self):
        super().__init__()
        self._selector.clock.advance(BOOTED)
        self.time = self._selector.clock.time  # one call less, millions of times
        self._clock_resolution = TICK / 10

    def call_at(self, when, *arguments, **options):
        """Never early, or code that waits for a deadline would spin just short of it."""
        return super().call_at((math.floor(when / TICK) + 1) * TICK, *arguments, **options)
