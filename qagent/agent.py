"""The agent's one loop."""

import asyncio
import contextlib
import signal
from dataclasses import dataclass
from typing import Any

from qagent import __version__
from qagent.config.model import Config
from qagent.core.scheduling.plan import plan
from qagent.core.times import NEVER
from qagent.exits import Exit
from qagent.host import clock
from qagent.host.processes.inheritance import Inheritance
from qagent.host.processes.own_program import ORDERS
from qagent.runtime import startup, status
from qagent.runtime.control.commands import Commands
from qagent.runtime.control.upgrader import Upgrader
from qagent.runtime.notices.teller import Teller
from qagent.runtime.outside import Outside
from qagent.runtime.pool import Pool
from qagent.runtime.reports import Reports
from qagent.runtime.shutdown import Shutdown
from qagent.runtime.upgrade.giving import OpenListener, hand_over
from qagent.runtime.upgrade.handover import AgentParts, Handover
from qagent.runtime.wakeup import Wakeup
from qagent.runtime.window import TimerWindow
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report
from qagent.text import count

TICK_INTERVAL = 1.0


@dataclass(frozen=True)
class Options:
    until_idle: bool = False
    timer: str | None = None  # the unit, if a timer started this run
    max_runtime: float | None = None  # over the file's; 0 is none


class Agent:
    """Create it on the running loop."""

    def __init__(
        self, config: Config, options: Options, outside: Outside, handover: Handover | None = None
    ) -> None:
        now = clock.now()
        self.summary: dict[str, Any] = {}
        self._wakeup = Wakeup()
        self._notifier = outside.notifier
        self._outside = outside
        self._handover = handover
        run = handover.run if handover else f"{outside.rng.getrandbits(128):032x}"
        self.pool = Pool(config, outside, self._wakeup.ring, now)
        log.identify(run, self.pool.config_path)
        self._shutdown = Shutdown(
            self.pool, now, until_idle=options.until_idle, max_runtime=options.max_runtime
        )
        self._teller = Teller(self.pool, outside)
        self._reports = Reports(self.pool, self._teller, run, now)
        upgrader = Upgrader(
            self.pool, self._teller, self._shutdown, outside, self._state, self._without_scrapes
        )
        self._commands = Commands(
            self.pool, self._teller, upgrader, outside, run, options.timer, now
        )
        self._parts = AgentParts(
            self.pool, self._teller, self._reports, self._commands, self._shutdown
        )
        self._http: OpenListener | None = None
        self.pool.control_problems = self._commands.problems
        self._in_window = bool(options.timer) and not options.until_idle
        self._signals: list[signal.Signals] = []
        self._tick_at = now
        self._said_stopping = self._broken = False

    def obey_signals(self) -> None:
        """Take this process's signals from now on."""
        for number in ORDERS:
            asyncio.get_running_loop().add_signal_handler(number, self.on_signal, number)

    async def run(self) -> Exit:
        asyncio.get_running_loop().set_exception_handler(self._on_error)
        async with contextlib.AsyncExitStack() as stack:
            await self._open(stack)
            if self._in_window:
                stack.callback(self._open_window().cancel)
            while not self._shutdown.over(clock.now()):
                await self._wakeup.wait(self._step(clock.now()), len(self.pool.lanes.views))
            self._step(clock.now())  # for what the lanes have to say of the last exit
            self._tell_systemd(clock.now())
            self.summary = self._reports.statistics(clock.now())
        return self._shutdown.code

    def _step(self, now: float) -> float:
        """After a bug in a cycle, no more are run: all that is left is to wait for the workers."""
        self._act_on_signals()
        if not self._broken:
            try:
                return self._cycle(now)
            except Exception as error:
                self._broken = True
                details = {"message": "a cycle failed", "exception": error}
                asyncio.get_running_loop().call_exception_handler(details)
        return min(now + TICK_INTERVAL, self._notifier.ping(now))

    def _cycle(self, now: float) -> float:
        """Observe, demand, allocate, admit, act, report. Return when the next cycle is due."""
        pool = self.pool
        if ticking := now >= self._tick_at:
            pool.tick(now)
        look_again = self._shutdown.check(now)

        pool.advance(now)
        snapshot = pool.snapshot(now)
        decided = plan(snapshot, now)
        pool.act(decided, now)

        self._reports.cycle(snapshot, decided, now)
        if ticking or pool.stopping != self._said_stopping:
            self._tick_at = now + min(TICK_INTERVAL, pool.config.agent.stats_interval or NEVER)
            self._teller.tick(now)
            self._reports.tick(now)
            self._commands.tick(now)
            self._tell_systemd(now)
        ping_at = self._notifier.ping(now)
        return min(self._tick_at, look_again, ping_at, pool.lanes.due, decided.wake_at or NEVER)

    async def _open(self, stack: contextlib.AsyncExitStack) -> None:
        handover, self._handover = self._handover, None
        if handover:
            self._http = await startup.resume(self._parts, self._outside, stack, handover)
            workers = count(len(handover.workers), "worker")
            message, news = Message.UPGRADE, f"has taken over {workers} from {handover.qagent}"
        else:
            self._http = await startup.start(self._parts, self._outside, stack)
            message, news = Message.STARTED, "started"
        config = self.pool.config
        text = (
            f"qagent {__version__} {news}: {count(len(config.lanes), 'lane')}, "
            f"{count(config.agent.pool_size, 'slot')}"
        )
        report(message, text, version=__version__, pool_size=config.agent.pool_size)
        self._tell_systemd(clock.now())
        self._notifier.ready()

    def _state(self, kept: Inheritance | None) -> bytes:
        return hand_over(self._parts, self._outside, self._http, kept)

    def _without_scrapes(self) -> contextlib.AbstractAsyncContextManager[None]:
        return self._http.paused() if self._http else contextlib.nullcontext()

    def _open_window(self) -> asyncio.Task[None]:
        reread = self._commands.reread
        window = TimerWindow(
            self.pool, self._shutdown, self._reports, self._teller, reread, clock.now()
        )
        task = asyncio.create_task(window.run())
        task.add_done_callback(lambda _: task.cancelled() or task.result())  # for `_on_error`
        return task

    def _tell_systemd(self, now: float) -> None:
        self._said_stopping = self.pool.stopping
        # Once told, systemd sends no SIGTERM, and `systemctl stop` could not shorten the wait.
        if self._shutdown.ordered:
            self._notifier.stopping()
        if self._notifier.listening:
            self._notifier.status(status.line(self.pool, now))

    def on_signal(self, number: signal.Signals) -> None:
        self._signals.append(number)
        self._wakeup.ring()

    def _act_on_signals(self) -> None:
        while self._signals:
            number = self._signals.pop(0)
            if number == signal.SIGHUP:
                self._commands.reload()
            elif number == signal.SIGINT and self._shutdown.ordered:
                self._shutdown.abort("a second interrupt")
            else:
                self._shutdown.order(number.name)

    def _on_error(self, loop: asyncio.AbstractEventLoop, details: dict[str, Any]) -> None:
        """After a bug the state cannot be trusted, so drain and be restarted."""
        import traceback

        error = details.get("exception")
        trace = "".join(traceback.format_exception(error)) if error else ""
        report(Message.FAULT, f"internal error: {details['message']}\n{trace}".rstrip())
        if error:
            self._shutdown.begin("an internal error", Exit.FAILED)
