"""How much memory there is to give out, and saying so when that goes wrong or comes right."""

import math

from qagent.config.settings.sections import MemorySettings
from qagent.core.memory import headroom
from qagent.core.memory.headroom import LastingCondition, Supply
from qagent.core.memory.holds import Buffer
from qagent.host.memory.sampler import MemorySample
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import duration, size


class SupplyWatch:
    def __init__(self, settings: MemorySettings) -> None:
        self.settings = settings
        self.buffer = headroom.buffer_size(settings.free_buffer, ())
        self.binding: Supply | None = None
        self.free = 0.0  # before reservations
        self.bearable: Buffer | None = None  # None while memory is unknown, or checks are off
        self.last_reserve = 0
        self.trouble: str | None = None
        self.relieving = False
        self._sample = MemorySample(error="not read yet")
        self._short, self._pressed = LastingCondition(), LastingCondition()
        self._said: Message | None = None

    def observe(self, sample: MemorySample, now: float) -> None:
        self._sample = sample
        settings = self.settings
        buffer = self.buffer = headroom.buffer_size(settings.free_buffer, sample.supplies)
        self.binding = headroom.binding(sample.supplies, buffer) if sample.supplies else None
        self.free = self.binding.free(buffer) if self.binding else 0
        self.bearable = None
        if sample.supplies and settings.enabled:
            tightest = min(sample.supplies, key=lambda each: each.bearable(buffer))
            self.last_reserve = tightest.last_reserve(buffer)
            usable = max(tightest.spare(buffer) - self.last_reserve, 0)
            self.bearable = Buffer(usable, tightest.bearable(buffer))
        self._short.observe(bool(self.binding and self.binding.short(buffer)), now)
        self._pressed.observe(bool(sample.pressure and sample.pressure.high), now)
        message = self.trouble = None
        if not settings.enabled:
            self.free = math.inf
        elif not self.binding:
            message, self.trouble = Message.MEMORY_UNREADABLE, f"cannot read memory: {sample.error}"
            self.free = math.inf if settings.ignore_read_failure else 0
        elif self._short.lasts(now):
            message, self.trouble = Message.MEMORY_PRESSURE, f"memory is short: {self._amount()}"
        elif sample.pressure and self._pressed.lasts(now):
            message, self.free = Message.MEMORY_PRESSURE, min(self.free, 0)
            self.trouble = (
                f"memory is under pressure: some tasks stall {sample.pressure.some:.0f}% of the "
                f"time, all of them {sample.pressure.full:.0f}%"
            )
        self.relieving = message is Message.MEMORY_PRESSURE
        self._announce(message)

    def reconsider(self, settings: MemorySettings, now: float) -> None:
        if settings != self.settings:
            self.settings = settings
            self.observe(self._sample, now)

    def check_delay(self, delay: float, now: float) -> None:
        timeout = self.settings.read_timeout
        if delay >= timeout:
            self.observe(
                MemorySample(error=f"no answer within read_timeout ({duration(timeout)})"), now
            )

    def describe(self, reserved: float) -> str:
        if self.trouble or not self.binding:
            return self.trouble or "memory is not read yet"
        text = self._amount()
        return f"{text}, {size(reserved)} reserved for running workers" if reserved else text

    def never_fits(self, need: int) -> str | None:
        """Why `need` would not fit even if nothing else used any memory."""
        if not self._sample.supplies:
            return None
        buffer = self.buffer
        supply = headroom.smallest(self._sample.supplies, buffer)
        if need <= (capacity := supply.capacity(buffer)):
            return None
        if supply.cgroup:
            return f"{_cgroup_limit(supply)} is {size(capacity)}"
        return f"the host has {size(supply.total)} and free_buffer keeps {size(buffer)} of it"

    def _amount(self) -> str:
        assert self.binding
        free = self.binding.free(self.buffer)
        if self.binding.cgroup:
            side = "free within" if free >= 0 else "over"
            return f"{size(abs(free))} {side} {_cgroup_limit(self.binding)}"
        side = "free above" if free >= 0 else "short of"
        return f"{size(abs(free))} {side} the {size(self.buffer)} buffer"

    def _announce(self, message: Message | None) -> None:
        if message is self._said:
            return
        self._said = message
        if message is None:
            state = self._amount() if self.binding and self.settings.enabled else "checks are off"
            report(Message.MEMORY_RECOVERED, f"memory no longer holds workers back: {state}")
        elif self.relieving:
            report(
                message,
                f"{self.trouble}, and has been for {duration(headroom.LASTING)}. Nothing starts, "
                "and consumers above their min are asked to stop",
            )
        elif self.settings.ignore_read_failure:
            report(message, f"{self.trouble}. It counts as enough, as ignore_read_failure asks")
        else:
            report(message, f"{self.trouble}. Nothing starts unless ignore_read_failure is set")


def _cgroup_limit(supply: Supply) -> str:
    return f"{headroom.USABLE:.0%} of the {size(supply.total)} limit on cgroup {supply.cgroup}"
