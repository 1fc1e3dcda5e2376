"""The real agent, run as systemd would run it."""

import asyncio
import random
import signal

from qagent.agent import Agent, Options
from qagent.runtime.outside import Outside
from qagent.service.systemd.notify import Notifier
from tests.simulation.world.kernel import Memory, Processes

TIMER_PAUSE = 1.0


class Service:
    """With `timer`, each run that ends is followed by another."""

    def __init__(self, timer=False, **options):
        self.agent = None
        self.answer = None  # the control socket's, while there is one
        self.exit_codes = []
        self._options = Options(timer="qagent.timer" if timer else None, **options)
        self._stopped = False

    async def run(self, world):
        while not self._stopped:
            outside = Outside(
                rng=random.Random(world.rng.random()),
                processes=Processes(world),
                memory=Memory(world),
                open_source=world.broker.open_source,
                notifier=Notifier({}),
                listen=lambda path, inherited: self,
                send=world.take_notice,
                wall_clock=lambda: world.wall,
            )
            self.agent = Agent(world.load(), self._options, outside)
            self.exit_codes.append(await self.agent.run())
            self.agent = None
            if not self._options.timer:
                return
            await asyncio.sleep(TIMER_PAUSE)

    def stop(self):
        self._stopped = True
        if self.agent:
            self.agent.on_signal(signal.SIGTERM)

    def serve(self, answer):
        self.answer = answer

    async def close(self):
        self.answer = None
