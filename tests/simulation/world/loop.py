"""An event loop whose clock jumps to the next timer."""

import async_solipsism

TICK = 1e-6  # async-solipsism's
BOOTED = 1000.0  # no real monotonic clock is at zero
MOST_TURNS = 5000  # at one moment


class VirtualLoop(async_solipsism.EventLoop):
    def __init__(self):
        super().__init__()
        self._selector.clock.advance(BOOTED)
        self.time = self._selector.clock.time  # one call less, millions of times
        self._turns = 0
        self._clock_resolution = TICK / 10

    def _run_once(self):
        before = self.time()
        super()._run_once()
        self._turns = self._turns + 1 if self.time() == before else 0
        if self._turns > MOST_TURNS:
            self._turns = 0
            raise AssertionError("something spins without letting time pass")

    def call_at(self, when, *arguments, **options):
        """Never early, or code that waits for a deadline would spin just short of it."""
        return super().call_at((round(when / TICK) + 1) * TICK, *arguments, **options)
