"""All sources behind one door. Every call is made on the loop, and none blocks."""

import asyncio
from collections.abc import Callable, Collection
from time import monotonic

from qagent.config.model import Endpoint, Origin, Queue, Spool
from qagent.core.reading import Reading
from qagent.host.processes.capture import Capture
from qagent.service.log.writer import report
from qagent.sources.command import CommandReader
from qagent.sources.directory import DirectoryReader
from qagent.sources.fault import Fault
from qagent.sources.polling.fault_log import Outage, QueueFaultLog, Report
from qagent.sources.polling.poll import Poll, Reader, Watch
from qagent.sources.polling.schedule import PollSchedule
from qagent.sources.rabbitmq.discovery import Discovery, OnNames

__all__ = ["Sources", "Watch"]


class _Source:
    """The watched queues of one origin."""

    def __init__(self, origin: Origin, commands: CommandReader, report: Report) -> None:
        self.polls: dict[str, Poll] = {}
        self.outage = Outage(str(origin), "depths are unknown; still trying", report)
        self.reader: Reader = commands
        if isinstance(origin, Spool):
            self.reader = DirectoryReader(origin)
        elif isinstance(origin, Endpoint):
            from qagent.sources.rabbitmq.reader import RabbitReader  # pika takes time and memory

            self.reader = RabbitReader(origin, self._on_state)

    def spread_outage(self, poll: Poll) -> None:
        fault = self.outage.fault
        if fault and poll.fault is not fault and poll.watches:
            poll.publish(monotonic(), fault)
            self.reader.ask(poll, False)  # it is read as soon as the outage ends

    def trouble(self, since: float) -> str | None:
        """The cause, if none of the queues has been read after `since`."""
        polls = self.polls.values()
        if any(poll.unread_since is None or poll.unread_since > since for poll in polls):
            return None
        return next((poll.fault.cause for poll in polls if poll.fault), "no answer yet")

    def _on_state(self, fault: Fault | None) -> None:
        if fault != self.outage.fault:
            self.outage.note(fault)
            for poll in list(self.polls.values()):
                self.spread_outage(poll)


class Sources:
    def __init__(self, poll_interval: float, capture: Capture, *, quiet: bool = False) -> None:
        self._report: Report = (lambda *_, **__: None) if quiet else report
        self._loop = asyncio.get_running_loop()
        self._interval = poll_interval
        self._commands = CommandReader(capture)
        self._sources: dict[Origin, _Source] = {}
        self._homes: dict[Poll, _Source] = {}
        self._schedule = PollSchedule()
        self._fault_log = QueueFaultLog(self._report)
        self._discovery = Discovery(self._report)
        self._closing: set[asyncio.Task[None]] = set()
        self._timer = self._loop.call_later(poll_interval, self._tick)

    @property
    def poll_interval(self) -> float:
        return self._interval

    @poll_interval.setter
    def poll_interval(self, seconds: float) -> None:
        self._interval = seconds
        if not self._timer.cancelled() and self._timer.when() > self._loop.time() + seconds:
            self._timer.cancel()
            self._timer = self._loop.call_later(seconds, self._tick)

    def watch(self, queue: Queue, on_reading: Callable[[Reading], None]) -> Watch:
        """Read `queue` now and from now on. `on_reading` is never called from within this call."""
        source = self._sources.get(queue.origin)
        if source is None:
            source = _Source(queue.origin, self._commands, self._report)
            self._sources[queue.origin] = source
            if isinstance(queue.origin, Endpoint):
                self._discovery.watch(queue.origin, True)
        poll = source.polls.get(queue.name)
        if poll is None:
            poll = source.polls[queue.name] = Poll(queue, source.reader, self._on_reading)
            self._homes[poll] = source
            self._schedule.place(poll)
        watch = Watch(poll, on_reading, self._drop)
        watch.hurry()
        if source.outage.fault:
            self._loop.call_soon(source.spread_outage, poll)
        return watch

    def discover(self, endpoints: Collection[Endpoint], on_names: OnNames) -> None:
        """Follow the queue names of these vhosts instead of those of any earlier call.

        `on_names` gets every list that is known: soon after this call, and whenever one changes.
        """
        self._discovery.discover(endpoints, on_names)

    def undiscovered(self) -> bool:
        """Whether `on_names` has yet to hear of one of its vhosts."""
        return self._discovery.undiscovered()

    def listing_fault(self, endpoint: Endpoint) -> Fault | None:
        return self._discovery.fault(endpoint)

    def unacked(self, queue: Queue) -> int | None:
        """Messages that consumers hold, as the management API last counted them."""
        origin = queue.origin
        if isinstance(origin, Endpoint) and origin.management:
            return self._discovery.unacked(origin, queue.name)
        return None

    def troubles(self, longer_than: float) -> list[str]:
        """A line for each origin or API that has been unreadable for that long."""
        since = monotonic() - longer_than
        lines = [
            f"{origin}: {cause}"
            for origin, source in self._sources.items()
            if (cause := source.trouble(since))
        ]
        return list(dict.fromkeys(lines + self._discovery.troubles(since)))

    async def close(self) -> None:
        self._timer.cancel()
        self._discovery.discover((), None)
        for poll in list(self._homes):
            self._drop(poll)
        if self._closing:
            await asyncio.wait(self._closing)

    def _tick(self) -> None:
        self._timer = self._loop.call_later(self._interval, self._tick)
        now = monotonic()
        for poll in self._schedule.tick(self._interval):
            poll.ask(now)

    def _on_reading(self, poll: Poll) -> None:
        self._schedule.place(poll)
        if not self._homes[poll].outage.fault:
            self._fault_log.note(poll)

    def _drop(self, poll: Poll) -> None:
        poll.close()
        self._schedule.remove(poll)
        self._fault_log.forget(poll)
        source = self._homes.pop(poll)
        del source.polls[poll.queue.name]
        if not source.polls:
            del self._sources[poll.queue.origin]
            if isinstance(poll.queue.origin, Endpoint):
                self._discovery.watch(poll.queue.origin, False)
            task = self._loop.create_task(source.reader.close())
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)
