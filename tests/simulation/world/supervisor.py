"""What qagent is compared with: a fixed number of each worker, restarted at once."""

import asyncio
import signal


class PlainSupervisor:
    """`numbers` is by lane. A lane that it leaves out gets its most, within the pool."""

    def __init__(self, **numbers):
        self._numbers = numbers
        self._world = None
        self._stopped = False

    async def run(self, world):
        self._world, config = world, world.load()
        for spec in config.lanes.values():
            most = min(config.cap(spec), config.agent.pool_size)
            for _ in range(self._numbers.get(spec.name, most)):
                self._keep_running(spec.launch)
        await asyncio.Event().wait()

    def stop(self):
        self._stopped = True
        for process in list(self._world.kernel.processes.values()):
            process.signal(signal.SIGTERM)

    def _keep_running(self, launch):
        if not self._stopped:
            self._world.kernel.spawn(launch, lambda _: self._keep_running(launch))
