"""The agent's side of every command that steers it."""

import asyncio
import contextlib
import traceback
from collections.abc import Callable, Coroutine, Iterable
from typing import Any

from qagent.config.problems import ConfigError
from qagent.core.lane_type import SCHEDULE
from qagent.exits import Exit
from qagent.host import clock
from qagent.runtime import status
from qagent.runtime.control import pausing, triggering
from qagent.runtime.control.file_watch import FileWatch
from qagent.runtime.control.reload import Reloader
from qagent.runtime.control.saved_orders import SavedOrders
from qagent.runtime.control.settings_plugin import SettingsPlugin
from qagent.runtime.lanes.rates import Rates
from qagent.runtime.notices.teller import Teller
from qagent.runtime.pool import Pool
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.workers.worker import Worker
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.service.control.server import ControlServer
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report
from qagent.text import count

LANES_AT_ONCE = 200  # before the loop gets a turn
PLUGIN_HEAD_START = 2.0


class Commands:
    def __init__(
        self,
        pool: Pool,
        teller: Teller,
        listen: Callable[[str], ControlServer],
        run: str,
        timer: str | None,
        now: float,
    ) -> None:
        self._listen = listen
        self._pool = pool
        self.teller = teller
        self._run = run
        self.began = now
        self._timer = timer
        self._saved_orders = SavedOrders(pool, self._timer)
        self._reloader = Reloader(pool)
        self._file_watch = FileWatch(pool, self._recheck_files)
        self.rates = Rates(pool.lanes)
        self._plugin: SettingsPlugin | None = None
        self._server: ControlServer | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._changing, self._describing = asyncio.Lock(), asyncio.Lock()
        self._reload_due = False

    async def open(self) -> None:
        """Call it before the first start."""
        path = self._pool.config.places.socket
        try:
            self._server = self._listen(path)
        except OSError as error:
            text = f"cannot make the control socket {path} ({error.strerror or error})"
            report(Message.FAULT, f"{text}; the agent runs on, but no command can reach it")
        if values := await self._saved_orders.restore():
            try:
                self._reloader.set(values)
            except ConfigError as error:
                report(Message.CONFIG_WARNING, f"dropped what was set earlier: {error}")
                await self._saved_orders.hand_on({})
        if paused := [lane.name for lane in self._pool.lanes if lane.paused]:
            report(Message.STEERED, pausing.describe("still paused:", ["*"], paused))
        if name := self._pool.config.agent.settings_plugin:
            self._plugin = SettingsPlugin(self._pool, name, self._status, self._reloader.advise)
            self._begin(self._plugin.run())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(PLUGIN_HEAD_START):
                    await self._plugin.tried.wait()
        if self._server:
            self._server.serve(self._answer)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._server:
            await self._server.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def tick(self, now: float) -> None:
        self.rates.tick(now)
        if self._file_watch.is_due(now):
            self._begin(self._file_watch.look())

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
        found = []
        if damage := self._saved_orders.damage:
            summary = "the pause file is damaged, so every lane is held"
            found.append(Problem(ProblemKind.PAUSES_DAMAGED, summary, in_full=damage))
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

    def _begin(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _recheck_files(self) -> None:
        async with self._changing:
            await self._reloader.recheck_files()

    async def _reload_unasked(self) -> None:
        with contextlib.suppress(Refused):  # it is in the log
            await self._answer(Request("reload"))

    async def _answer(self, request: Request) -> Reply:
        try:
            if request.command == "status":
                return await self._status()
            if request.command == "workers":
                return self._workers(self._pool.slots.workers.values())
            async with self._changing:
                return await self._change(request)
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
                reply["warnings"] += await self._saved_orders.hand_on({})
                return reply
            case "reread":
                if await self._reloader.reread():
                    await self._saved_orders.hand_on({})
                return {}
            case "set":
                text = self._reloader.set(request.settings)
                warnings = await self._saved_orders.hand_on(self._reloader.by_operator)
                return {"message": text, "warnings": warnings}
            case "trigger":
                reply = triggering.trigger(self._pool, request.lanes)
                report(Message.STEERED, reply["message"])
                return reply
            case "restart":
                return await self._restart(request)
            case _:
                return await self._pause(request.lanes, paused=request.command == "pause")

    async def _pause(self, patterns: tuple[str, ...], paused: bool) -> Reply:
        rules = [] if paused else [rule.pattern for rule in self._saved_orders.pauses.rules]
        lanes = self._pick(patterns, rules)
        warnings = await self._saved_orders.pause(patterns, paused=paused)
        workers = self._workers_of(lanes if paused else ())
        text = pausing.describe("paused" if paused else "resumed", patterns, lanes)
        if workers:
            text += f"; draining {count(len(workers), 'worker')}"
        report(Message.STEERED, text)
        return {"message": text, "warnings": warnings, "lanes": lanes, **self._workers(workers)}

    async def _restart(self, request: Request) -> Reply:
        pool, reason = self._pool, "qagent restart"
        lanes = self._pick(request.lanes, [])
        await self._reloader.reread_env_files(lanes)
        if not (request.lanes and request.kill_after):  # a deploy lets a run finish
            runs = (each.spec for each in pool.slots.runs.values())
            left = {
                each.name for each in (*runs, *pool.config.lanes.values()) if each.type is SCHEDULE
            }
            lanes = [each for each in lanes if each not in left]
        workers = self._workers_of(lanes)
        text = pausing.describe("restarting", request.lanes, lanes)
        if workers:
            verb = "replacing, one of a lane at a time," if request.rolling else "draining"
            text += f"; {verb} {count(len(workers), 'worker')}"
        report(Message.STEERED, text)
        for lane in filter(None, map(pool.lanes.by_name.get, lanes)):
            lane.restart(reason, rolling=request.rolling, kill_after=request.kill_after)
        for worker in workers:
            if not pool.lanes.of(worker):
                worker.stop(reason, request.kill_after)
        return {"message": text, "warnings": [], "lanes": lanes, **self._workers(workers)}

    def _pick(self, patterns: tuple[str, ...], also: list[str]) -> list[str]:
        """A lane that a reload removed may still have workers."""
        running = (each.spec for each in self._pool.slots.workers.values())
        names = pausing.names_of([*self._pool.config.lanes.values(), *running])
        return pausing.pick(patterns, names, also)

    def _workers_of(self, lanes: Iterable[str]) -> list[Worker]:
        chosen = set(lanes)
        return [each for each in self._pool.slots.workers.values() if each.spec.name in chosen]

    def _workers(self, workers: Iterable[Worker]) -> Reply:
        rows = [{"id": each.id, "lane": each.spec.name, "pid": each.pid} for each in workers]
        rollouts = {  # each with the cause, if it is halted
            lane.name: lane.state.rollout.failure for lane in self._pool.lanes if lane.state.rollout
        }
        return {"run": self._run, "workers": rows, "rollouts": rollouts}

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
            "timer": self._timer,
            "notes": [log.redact(each.text) for each in self.notes()],
            "notify": self.teller.facts(),
            "set": dict(reloader.by_operator),
            "plugin": dict(reloader.by_plugin),
            "pauses": [rule._asdict() for rule in self._saved_orders.pauses.rules],
            "lanes": lanes,
        }
