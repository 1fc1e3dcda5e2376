"""The agent's side of every command that steers it."""

import asyncio
import contextlib
import traceback
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from functools import partial
from typing import Any, TypeVar

from qagent.config.problems import ConfigError
from qagent.core.carried import Carried
from qagent.exits import Exit
from qagent.host import clock
from qagent.runtime import status
from qagent.runtime.control import pausing, triggering
from qagent.runtime.control.file_watch import FileWatch
from qagent.runtime.control.orders import Orders
from qagent.runtime.control.reload import Reloader
from qagent.runtime.control.restart_watch import RestartWatch
from qagent.runtime.control.restarts import Restarts
from qagent.runtime.control.saved_orders import SavedOrders
from qagent.runtime.control.settings_plugin import SettingsPlugin
from qagent.runtime.control.upgrader import CannotTakeOver, Upgrader
from qagent.runtime.lanes.rates import Rates
from qagent.runtime.notices.teller import Teller
from qagent.runtime.outside import Outside
from qagent.runtime.pool import Pool
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.workers.worker import Worker
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.service.control.server import ControlServer
from qagent.service.log.messages import Message
from qagent.service.log.sinks import stderr_is_journal
from qagent.service.log.writer import log, report

LANES_AT_ONCE = 200  # before the loop gets a turn
PLUGIN_HEAD_START = 2.0

T = TypeVar("T")


class Commands:
    began: Carried[float]
    _saved_orders: Carried[SavedOrders]
    _reloader: Carried[Reloader]
    _restart_watch: Carried[RestartWatch]
    _upgrader: Carried[Upgrader]

    def __init__(
        self,
        pool: Pool,
        teller: Teller,
        upgrader: Upgrader,
        outside: Outside,
        run: str,
        timer: str | None,
        now: float,
    ) -> None:
        self._listen = outside.listen
        self._upgrader = upgrader
        self._pool = pool
        self.teller = teller
        self.run = run
        self.began = now
        self.timer = timer
        self._saved_orders = SavedOrders(pool, self.timer)
        self._reloader = Reloader(pool)
        self._orders = Orders(pool, self._reloader, self._saved_orders, outside.wall_clock)
        pool.end_of_pause = self._orders.end_of_pause
        self._file_watch = FileWatch(pool, partial(self._in_turn, self._reloader.recheck_files))
        self._restart_watch = RestartWatch(
            pool, lambda path, lanes: self._in_turn(self._restarts.on_change, path, lanes)
        )
        self._restarts: Restarts = Restarts(pool, self._reloader, self._restart_watch)
        self.rates = Rates(pool.lanes)
        self._plugin: SettingsPlugin | None = None
        self.server: ControlServer | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._changing, self._describing = upgrader.changing, asyncio.Lock()
        self._reload_due = False

    async def open(self) -> None:
        """Call it before the first start."""
        self._make_socket(None)
        await self._orders.restore()
        await self._restart_watch.learn()
        if plugin := self._run_plugin():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(PLUGIN_HEAD_START):
                    await plugin.tried.wait()
        if self.server:
            self.server.serve(self._answer)

    def carry_on(self) -> None:
        """Configure the pool after an upgrade, with the orders that it has handed over."""
        self._saved_orders.carry_on()
        self._reloader.carry_on()
        self._upgrader.done += 1

    def reopen(self, path: str, descriptor: int | None) -> None:
        """After an upgrade, in place of `open`. Clients have waited in the socket's queue."""
        if descriptor is not None and path != self._pool.config.places.socket:
            self._begin(self._listen(path, descriptor).close())
            descriptor = None
        self._make_socket(descriptor)
        self._begin(self._restart_watch.learn())
        self._run_plugin()
        if self.server:
            self.server.serve(self._answer)

    async def close(self) -> None:
        self._upgrader.close()
        for task in self._tasks:
            task.cancel()
        if self.server:
            await self.server.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def tick(self, now: float) -> None:
        self.rates.tick(now)
        if growth := self._upgrader.has_grown(now):
            self._begin(self._in_turn(self._upgrader.renew, growth))
        if self._orders.tick() and not self._changing.locked():
            self._begin(self._in_turn(self._orders.expire))
        if self._file_watch.is_due(now):
            self._begin(self._file_watch.look())
        if self._restart_watch.is_due(now):
            self._begin(self._restart_watch.look())

    def reload(self) -> None:
        """For a signal, which has nobody to answer. Those that come meanwhile make one more."""
        if not self._reload_due:
            self._reload_due = True
            self._begin(self._reload_unasked())

    async def reread(self) -> bool:
        """Take on the files as a new timer window would, and say whether they are valid."""
        try:
            await self._answer(Request("reread"))
        except Refused:  # it is in the log
            return False
        return True

    def problems(self) -> list[Problem]:
        found = self._orders.problems() + self._upgrader.problems()
        if trouble := self._plugin and self._plugin.trouble:
            found.append(Problem(ProblemKind.PLUGIN, "settings_plugin fails", in_full=trouble))
        return found

    def notes(self) -> list[Problem]:
        found = []
        if refused := self._reloader.refused:
            summary = "the last reload was refused"
            found.append(Problem(ProblemKind.RELOAD_REFUSED, summary, in_full=refused))
        for note in self._reloader.restart_notes():
            found.append(Problem(ProblemKind.NEEDS_RESTART, note))
        return found + self.teller.notes() + status.notes(self._pool)

    def _make_socket(self, inherited: int | None) -> None:
        path = self._pool.config.places.socket
        try:
            self.server = self._listen(path, inherited)
        except OSError as error:
            text = f"cannot make the control socket {path} ({error.strerror or error})"
            report(Message.FAULT, f"{text}; the agent runs on, but no command can reach it")

    def _run_plugin(self) -> SettingsPlugin | None:
        if name := self._pool.config.agent.settings_plugin:
            self._plugin = SettingsPlugin(self._pool, name, self._status, self._reloader.advise)
            self._begin(self._plugin.run())
        return self._plugin

    def _begin(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _in_turn(self, change: Callable[..., Awaitable[T]], *arguments: object) -> T:
        async with self._changing:
            return await change(*arguments)

    async def _reload_unasked(self) -> None:
        with contextlib.suppress(Refused):  # it is in the log
            await self._answer(Request("reload"))

    async def _answer(self, request: Request) -> Reply:
        try:
            if request.command == "status":
                return await self._status()
            if request.command == "workers":
                return self._workers(self._pool.slots.workers.values())
            return await self._in_turn(self._change, request)
        except Refused:
            raise
        except ConfigError as error:
            raise Refused(*error.errors, code=Exit.BAD_CONFIG) from None
        except Exception:  # an operator's command is no reason to stop the workers
            trace = traceback.format_exc().rstrip()
            report(Message.FAULT, f"internal error in {request.command}\n{trace}")
            raise Refused("internal error; the agent's log has the cause") from None

    async def _change(self, request: Request) -> Reply:
        match request.command:
            case "reload":
                self._reload_due = False
                reply = await self._reloader.reload()
                await self._restart_watch.learn()
                reply["warnings"] += await self._saved_orders.hand_on(self._reloader.by_operator)
                if reply["needs_restart"] or self._upgrader.failure:
                    await self._apply_by_upgrade(reply)
                return reply
            case "upgrade":
                return await self._upgrader.order()
            case "reread":
                before = self._reloader.needs_restart
                if await self._reloader.reread():
                    await self._saved_orders.hand_on(self._reloader.by_operator)
                if self._reloader.needs_restart not in ([], before):
                    await self._apply_by_upgrade({"message": "", "warnings": []})
                return {}
            case "set":
                return await self._orders.set(request)
            case "trigger":
                reply = triggering.trigger(self._pool, request.lanes)
                report(Message.STEERED, reply["message"])
                return reply
            case "restart":
                return await self._restart(request)
            case _:
                reply, draining = await self._orders.pause(request)
                return reply | self._workers(draining)

    async def _apply_by_upgrade(self, reply: Reply) -> None:
        """For the keys that only a starting agent reads."""
        keys = ", ".join(self._reloader.needs_restart)
        try:
            begun = await self._upgrader.begin(f"to apply {keys or 'the reload'}")
        except (Refused, CannotTakeOver) as error:
            for note in self._reloader.restart_notes():
                report(Message.CONFIG_WARNING, note)
                reply["warnings"].append(note)
            reply["warnings"].append(str(error).partition("\n")[0])
            return
        reply |= {"upgrade": begun["upgrade"], "needs_restart": []}
        reply["message"] += f"; the agent is replaced in place to apply {keys or 'it'}"

    async def _restart(self, request: Request) -> Reply:
        if request.rolling:
            await self._restarts.await_discovery()
        reply, workers = await self._restarts.order(request, self._pick(request.lanes, []))
        return {**reply, **self._workers(workers)}

    def _pick(self, patterns: tuple[str, ...], also: list[str]) -> list[str]:
        """A lane that a reload removed may still have workers."""
        running = (each.spec for each in self._pool.slots.workers.values())
        names = pausing.names_of([*self._pool.config.lanes.values(), *running])
        return pausing.pick(patterns, names, also)

    def _workers(self, workers: Iterable[Worker]) -> Reply:
        rows = [{"id": each.id, "lane": each.spec.name, "pid": each.pid} for each in workers]
        return {
            "run": self.run,
            "workers": rows,
            **self._restarts.progress(),
            **self._upgrader.progress(),
        }

    async def _status(self) -> Reply:
        pool, reloader = self._pool, self._reloader
        lanes = []
        async with self._describing:
            for index, lane in enumerate(list(pool.lanes)):
                if index % LANES_AT_ONCE == 0:
                    await asyncio.sleep(0)
                facts = status.lane_facts(pool, lane, clock.now())
                lanes.append(facts | self.rates.facts(lane, pool.wait_of(lane)))
        now = clock.now()
        return {
            **status.facts(pool, now, status.diagnose(pool)),
            "uptime": round(now - self.began, 1),
            "timer": self.timer,
            "notes": [log.redact(each.text) for each in self.notes()],
            "notify": self.teller.facts(),
            "run": self.run,
            "upgrades": self._upgrader.done,
            "journal": stderr_is_journal(),
            "plugin": dict(reloader.by_plugin),
            **self._orders.facts(),
            "lanes": lanes,
        }
