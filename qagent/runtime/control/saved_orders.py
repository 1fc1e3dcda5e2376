"""The running agent's pauses, and what it hands to the next timer window."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

from qagent.core.carried import Carried
from qagent.core.scheduling.pauses import Pauses
from qagent.core.set_values import SetValues
from qagent.host.clock import local_time
from qagent.host.offload import offload
from qagent.host.state.directory import LOCK_TIMEOUT, Damaged
from qagent.host.state.order_files import WINDOW, OrderFiles, Window
from qagent.runtime.control import pausing
from qagent.runtime.pool import Pool
from qagent.service.control.caller import Caller
from qagent.service.control.protocol import Refused, Request
from qagent.service.log.messages import Message
from qagent.service.log.writer import report

T = TypeVar("T")
DISK_TIMEOUT = LOCK_TIMEOUT + 10


class SavedOrders:
    pauses: Carried[Pauses]
    damage: Carried[str | None]

    def __init__(self, pool: Pool, timer: str | None) -> None:
        self.pauses = Pauses()
        self.damage = None
        self._pool = pool
        self._timer = timer
        self._saved = OrderFiles(pool.config.places.state_directory)

    def carry_on(self) -> None:
        """After an upgrade, in place of `restore`."""
        self._hold(Pauses(self.pauses.rules, self.pauses.temporary))

    async def restore(self) -> SetValues:
        """Pause what was paused, and return the values that were set in earlier windows."""
        values = SetValues()
        with contextlib.suppress(OSError):  # reading needs no more than that writers are done
            for at, order, account, login in await self._locked(self._saved.take_unlogged):
                caller, when = Caller(0, account, login), local_time(at)
                text = f"order from {caller} at {when}, while no agent ran: {order}"
                report(Message.ORDERED, text, account=account, login=login)
        try:
            self._hold(await offload(self._saved.pauses, DISK_TIMEOUT))
        except Damaged as error:
            self.damage = pausing.damage(error)
            self._hold(pausing.EVERYTHING)
            report(Message.FAULT, self.damage)
        except OSError as error:
            report(Message.FAULT, f"{self._trouble(error)}, so no pause from before is known")
        try:
            values = await self._locked(self._take_over)
        except Damaged as error:
            report(Message.FAULT, str(error))
        except OSError as error:
            if self._timer:
                report(Message.FAULT, f"{self._trouble(error)}, so `set` lasts for one window")
        return values

    async def change(self, pauses: Pauses, request: Request | None = None) -> list[str]:
        """Return warnings. Raises Refused. Without a request, a pause has reached its end."""
        if self.damage and not (request and pausing.starts_anew(request)):
            raise Refused(self.damage)

        def save() -> list[str]:
            # This run knows all that a file held which was damaged after it was read.
            notes = pausing.clear_damage(self._saved, anew=True)
            self._saved.save_pauses(pauses)
            return notes

        try:
            notes = await self._locked(save)
        except OSError as error:
            self._hold(pauses)
            verb = "paused" if request and request.command == "pause" else "resumed"
            text = f"{verb}, but only until this run ends: {self._trouble(error)}"
            report(Message.FAULT, text)
            raise Refused(text) from None
        self.damage = None
        self._hold(pauses)
        return notes

    async def hand_on(self, values: SetValues) -> list[str]:
        """Return warnings."""
        if not self._timer:
            return []
        window = Window(self._timer, values)
        try:
            await self._locked(lambda: self._saved.save_window(window))
        except OSError as error:
            return [f"this holds for the present window only: {self._trouble(error)}"]
        return []

    def _hold(self, pauses: Pauses) -> None:
        self.pauses = pauses
        self._pool.lanes.pause(lambda spec: pauses.cover(spec.name, spec.short_name))

    def _take_over(self) -> SetValues:
        """A start by hand is a fresh one."""
        if not self._timer:
            self._saved.save_window(None)
            return SetValues()
        try:
            last = self._saved.window()
        except Damaged as error:
            kept = self._saved.set_aside(WINDOW)
            raise Damaged(f"{error}; it is kept as {kept}, and nothing stays set") from None
        if (window := Window(self._timer, last.settings if last else SetValues())) != last:
            self._saved.save_window(window)
        return window.settings

    async def _locked(self, function: Callable[[], T]) -> T:
        def work() -> T:
            with self._saved.locked():
                return function()

        return await offload(work, DISK_TIMEOUT)

    def _trouble(self, error: OSError) -> str:
        return f"cannot use {self._saved.directory} ({error.strerror or 'it does not answer'})"
