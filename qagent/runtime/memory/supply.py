"""How much memory there is to give out, and saying so when that goes wrong or comes right."""

import math

from qagent.config.settings.sections import MemorySettings
from qagent.core.carried import Carried
from qagent.core.memory import headroom
from qagent.core.memory.headroom import Budget, LastingCondition, Supply
from qagent.host.memory.sampler import MemorySample
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import duration, size


class SupplyWatch:
    _workers_size: Carried[int]
    _holding: Carried[bool]
    _in_buffer: Carried[LastingCondition]
    _pressed: Carried[LastingCondition]
    _exhausted: Carried[LastingCondition]

    def __init__(self, settings: MemorySettings) -> None:
        self.settings = settings
        self.budget: Budget | None = None  # None while memory is unknown
        self.free = 0.0  # by which the pool may grow, before reservations
        self.trouble: str | None = None
        self.in_buffer = False  # and has been for some seconds
        self.shed = False  # memory is short or under pressure, so the pool should shrink
        self._sample = MemorySample(error="not read yet")
        self._workers_size, self._holding = 0, False
        self._in_buffer, self._pressed = LastingCondition(), LastingCondition()
        self._exhausted = LastingCondition()
        self._said: Message | None = None
        self._said_causes: set[object] = set()  # of that message: two may take turns

    @property
    def enforced(self) -> Budget | None:
        return self.budget if self.settings.enabled else None

    @property
    def bearable(self) -> int:
        """What minimums and first workers may take of an `auto` buffer and the memory above it."""
        budget = self.enforced
        return max(budget.bearable, 0) if budget and not budget.strict else 0

    @property
    def stalling(self) -> bool:
        """Whether the kernel reports high memory pressure now."""
        return bool(self._sample.pressure and self._sample.pressure.high)

    def observe(self, sample: MemorySample, workers_size: int, holding: bool, now: float) -> None:
        self._sample, self._workers_size, self._holding = sample, workers_size, holding
        settings, budget = self.settings, None
        if sample.supplies:
            budget = headroom.budget(sample.supplies, settings.free_buffer, workers_size)
        self.budget, self.free = budget, budget.free if budget else 0
        self._in_buffer.observe(bool(budget and budget.binding.short(budget.buffer)), now)
        self._exhausted.observe(bool(budget and (holding or budget.bearable < 0)), now)
        self._pressed.observe(self.stalling, now)
        self.in_buffer = self._in_buffer.lasts(now)
        message = self.trouble = None
        cause: object = None  # the trouble, without the figures that change at each sample
        if not settings.enabled:
            self.free = math.inf
        elif not budget:
            message, self.trouble = Message.MEMORY_UNREADABLE, f"cannot read memory: {sample.error}"
            cause = sample.error, settings.ignore_read_failure
            self.free = math.inf if settings.ignore_read_failure else 0
        # An `auto` buffer is there to be used, so only a host that cannot bear the pool is short.
        elif self.in_buffer if budget.strict else self._exhausted.lasts(now):
            message, self.trouble = Message.MEMORY_PRESSURE, f"memory is short: {self._amount()}"
            cause = "shortage"
        elif sample.pressure and self._pressed.lasts(now):
            message, cause = Message.MEMORY_PRESSURE, "stalls"
            self.trouble = (
                f"memory is under pressure: some tasks stall {sample.pressure.some:.0f}% of the "
                f"time, all of them {sample.pressure.full:.0f}%"
            )
        self.shed = message is Message.MEMORY_PRESSURE
        if self.shed:
            self.free = min(self.free, 0)
        self._announce(message, cause)

    def reconsider(self, settings: MemorySettings, now: float) -> None:
        if settings != self.settings:
            self.settings = settings
            self.observe_again(now)

    def observe_again(self, now: float) -> None:
        self.observe(self._sample, self._workers_size, self._holding, now)

    def check_delay(self, delay: float, now: float) -> None:
        timeout = self.settings.read_timeout
        if delay >= timeout:
            sample = MemorySample(error=f"no answer within read_timeout ({duration(timeout)})")
            self.observe(sample, self._workers_size, self._holding, now)

    def describe(self, reserved: float) -> str:
        if self.trouble or not self.budget:
            return self.trouble or "memory is not read yet"
        text = self._amount()
        return f"{text}, {size(reserved)} reserved for running workers" if reserved else text

    def never_fits(self, need: int) -> str | None:
        """Why `need` would not fit even if nothing else used any memory."""
        if not (budget := self.budget):
            return None
        supply = headroom.smallest(self._sample.supplies, budget.full_buffer)
        kept = budget.buffer if budget.strict else supply.kill_level(budget.full_buffer)
        if need <= (capacity := supply.capacity(kept)):
            return None
        if supply.cgroup:
            return f"{_cgroup_limit(supply)} is {size(capacity)}"
        return f"the host has {size(supply.total)} and free_buffer keeps {size(kept)} of it"

    def _amount(self) -> str:
        assert self.budget
        supply, free, buffer = self.budget.binding, self.budget.free, self.budget.buffer
        if supply.cgroup:
            side = "free within" if free >= 0 else "over"
            return f"{size(abs(free))} {side} {_cgroup_limit(supply)}"
        side = "free above" if free >= 0 else "short of"
        text = f"{size(abs(free))} {side} the {size(buffer)} buffer"
        if buffer < self.budget.full_buffer:
            text += f" (reduced from {size(self.budget.full_buffer)})"
        return text

    def _announce(self, message: Message | None, cause: object) -> None:
        if message is not self._said:
            self._said, self._said_causes = message, set()
        elif message is None or cause in self._said_causes:
            return
        self._said_causes.add(cause)
        if message is None:
            state = self._amount() if self.enforced else "checks are off"
            report(Message.MEMORY_RECOVERED, f"memory no longer holds workers back: {state}")
        elif self.shed:
            strict = self.settings.free_buffer is not None
            starts = "Nothing starts" if strict else "Only minimums and first workers start"
            report(
                message,
                f"{self.trouble}, and has been for {duration(headroom.LASTING)}. {starts}, and "
                "consumers shrink to their min, or to one worker",
            )
        elif self.settings.ignore_read_failure:
            report(message, f"{self.trouble}. It counts as enough, as ignore_read_failure asks")
        else:
            report(message, f"{self.trouble}. Nothing starts unless ignore_read_failure is set")


def _cgroup_limit(supply: Supply) -> str:
    return f"{headroom.USABLE:.0%} of the {size(supply.total)} limit on cgroup {supply.cgroup}"
