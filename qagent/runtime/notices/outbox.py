"""Notices on their way. Each channel has its own line, so one that fails holds up no other."""

import asyncio
from collections.abc import Callable

from qagent.config.settings.notify import Channel, NotifySettings
from qagent.host.state.notice_file import Notice
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report
from qagent.service.notices.sender import Send

MOST_UNSENT = 20
FIRST_RETRY, LAST_RETRY = 2.0, 60.0
LONGEST_CAUSE = 200


class Outbox:
    def __init__(
        self, send: Send, unsent: dict[str, list[Notice]], sent: Callable[[], None]
    ) -> None:
        self.faults: dict[str, str] = {}  # by the channel's label
        self.unsent = unsent
        self._send = send
        self._sent = sent
        self._channels: dict[str, Channel] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._retries: dict[str, tuple[float, float]] = {}  # when, and after how long

    def configure(self, settings: NotifySettings) -> None:
        """What a wrong URL could not take goes to the one that is written in its place."""
        channels = {x.label: x for x in (*settings.channels, settings.pulse) if x}
        for label in self._channels.keys() | self.unsent.keys():
            if channels.get(label) != self._channels.get(label):
                self.faults.pop(label, None)
                self._retries.pop(label, None)
            if label not in channels:
                self.unsent.pop(label, None)
        self._channels = channels

    def add(self, notice: Notice) -> None:
        for label, channel in self._channels.items():
            if channel.key != "heartbeat":
                self.unsent[label] = [*self.unsent.get(label, ()), notice][-MOST_UNSENT:]

    def beat(self, channel: Channel, now: float) -> None:
        self._begin(channel, None, now)

    def tick(self, now: float) -> None:
        for label, notices in self.unsent.items():
            if notices and now >= self._retries.get(label, (now, 0))[0]:
                self._begin(self._channels[label], notices[0], now)

    @property
    def busy(self) -> bool:
        return bool(self._tasks) or any(self.unsent.values())

    async def settle(self, patience: float) -> None:
        """One that is cut off may have arrived, and would then be sent twice."""
        if tasks := list(self._tasks.values()):
            await asyncio.wait(tasks, timeout=patience)

    async def close(self, patience: float) -> None:
        await self.settle(patience)
        if tasks := list(self._tasks.values()):
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _begin(self, channel: Channel, notice: Notice | None, now: float) -> None:
        if channel.label not in self._tasks:
            task = self._tasks[channel.label] = asyncio.create_task(self._try(channel, notice, now))
            task.add_done_callback(lambda _: task.cancelled() or task.result())  # or a bug hides

    async def _try(self, channel: Channel, notice: Notice | None, now: float) -> None:
        label = channel.label
        try:
            fault = await self._send(channel, notice)
        finally:
            del self._tasks[label]
        if self._channels.get(label) != channel:
            return
        if fault:
            wait = min(2 * self._retries.get(label, (0, FIRST_RETRY / 2))[1], LAST_RETRY)
            self._retries[label] = now + wait, wait
            fault = log.redact(fault)[:LONGEST_CAUSE]
            if self.faults.get(label) != fault:
                report(Message.NOTICE_FAILED, f"[notify] {label} fails: {fault} (still trying)")
            self.faults[label] = fault
            return
        self._retries.pop(label, None)
        was_failing = self.faults.pop(label, None)
        if notice:
            self.unsent[label] = [each for each in self.unsent.get(label, ()) if each is not notice]
            report(Message.NOTICE_SENT, f"[notify] {label} took a {notice.get('event')} notice")
            self._sent()
        elif was_failing:
            report(Message.NOTICE_SENT, f"[notify] {label} works again")
