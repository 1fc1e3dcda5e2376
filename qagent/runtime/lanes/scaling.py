"""Running one consumer's autoscaler: its ticks, its plugin and its entries in the log."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING

from qagent.config.settings.lanes import ConsumerSettings
from qagent.core.reading import Reading
from qagent.core.scaling.autoscaler import Autoscaler, Change
from qagent.core.strategies import BUILT_IN, Load
from qagent.host import clock
from qagent.runtime.lanes.lane import Lane
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import count

if TYPE_CHECKING:
    from qagent.runtime.lanes.strategy_plugin import StrategyPlugin


class Scaling:
    def __init__(self, lane: Lane, now: float) -> None:
        spec = lane.spec
        assert isinstance(spec.settings, ConsumerSettings)
        self._lane = lane
        self._spec = spec
        self._settings = spec.settings
        self._timer: asyncio.TimerHandle | None = None
        self._plugin: StrategyPlugin | None = None
        self._asking: asyncio.Task[None] | None = None
        self._closed = False
        queues = (queue.name for queue in spec.queues)
        self.scaler = Autoscaler(spec.name, queues, spec.least, lane.most, spec.settings, now)

    def follow_settings(self) -> None:
        """Take up the pool's size and the interval, which can change. No ticks run at zero."""
        self.scaler.configure(self._spec.least, self._lane.most, self._settings)
        awake = self.scaler.target or self._settings.strategy not in BUILT_IN
        if self._closed or not (self._settings.autoscaled and awake):
            return
        loop = asyncio.get_running_loop()
        due = loop.time() + self._lane.config.agent.autoscaler_interval
        if not self._timer or due < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = loop.call_at(due, self._tick)

    def observe(self, queue: str, reading: Reading, now: float) -> None:
        self.scaler.oldest_age = self._lane.figures.oldest_age if self._lane.depth else None
        self._announce(self.scaler.observe(queue, reading, now))
        if self._settings.autoscaled and not self._lane.paused:
            self._announce(self.scaler.follow_backlog(now))

    def release(self, reason: str, now: float) -> bool:
        """Lower the target if the lane has a worker that it does not need."""
        change = self.scaler.release(reason, now)
        self._announce(change)
        return change is not None

    def close(self) -> None:
        self._closed = True
        for pending in (self._timer, self._asking):
            if pending:
                pending.cancel()

    def _tick(self) -> None:
        now, self._timer = clock.now(), None
        needed = self.scaler.needed
        if self._lane.paused or self._asking:
            self.scaler.keep(now)
        elif self._settings.strategy in BUILT_IN:
            self._announce(self.scaler.tick(now))
        elif sample := self.scaler.sample(now):
            self._asking = asyncio.create_task(self._ask(sample.smoothed))
        if self.scaler.needed != needed:
            self._lane.touch()
        self.follow_settings()

    async def _ask(self, load: Load) -> None:
        from qagent.runtime.lanes.strategy_plugin import StrategyPlugin

        name, path = self._settings.strategy, self._lane.config.path
        self._plugin = self._plugin or StrategyPlugin(name, path, self._lane.fields)
        asked = await self._plugin.ask(load)
        self._asking = None
        if asked is None:
            self.scaler.keep(clock.now())
        else:
            self._announce(self.scaler.decide(asked, clock.now()))

    def _announce(self, change: Change | None) -> None:
        if change is None:
            return
        lane, depth, busy = self._lane, self.scaler.depths.ready, self.scaler.meter.busy_now
        text = (
            f"{lane.name} scales from {change.before} to {count(change.after, 'worker')}: "
            f"{change.reason} ({depth:,} waiting{f', {busy} busy' if busy else ''})"
        )
        report(
            Message.SCALED,
            text,
            before=change.before,
            after=change.after,
            depth=depth,
            **lane.fields,
        )
        lane.touch()
