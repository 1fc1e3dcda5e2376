"""The running agent's side of `pause`, `resume` and `set`, and the end of those that have one."""

import contextlib
from collections.abc import Callable

from qagent.config.model import LaneSpec
from qagent.config.problems import ConfigError
from qagent.core.set_values import SetValues
from qagent.runtime.control import pause_words, pausing, settings
from qagent.runtime.control.reload import Reloader
from qagent.runtime.control.saved_orders import SavedOrders
from qagent.runtime.pool import Pool
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.workers.worker import Worker
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import count


class Orders:
    """Run one of its coroutines at a time. Ends are in wall time, since they outlive a reboot."""

    def __init__(
        self, pool: Pool, reloader: Reloader, saved: SavedOrders, wall_clock: Callable[[], float]
    ) -> None:
        self._pool = pool
        self._reloader = reloader
        self._saved = saved
        self._wall_clock = wall_clock
        self._logged: set[str] = set()  # the ids of abandoned pauses

    async def restore(self) -> None:
        if values := (await self._saved.restore()).at(self._wall_clock()):
            try:
                self._reloader.set(values)
            except ConfigError as error:
                report(Message.CONFIG_WARNING, f"dropped what was set earlier: {error}")
                await self._saved.hand_on(SetValues())
        await self.expire()
        if paused := [lane.name for lane in self._pool.lanes if lane.paused]:
            report(Message.STEERED, pausing.describe("still paused:", ["*"], paused))

    async def pause(self, request: Request) -> tuple[Reply, list[Worker]]:
        """Or resume. Returns the workers that drain, too. Raises Refused."""
        workers = self._pool.slots.workers
        # A lane that a reload removed may still have workers.
        specs = [*self._pool.config.lanes.values(), *(each.spec for each in workers.values())]
        pauses, reply = pausing.carry_out(
            request, self._saved.pauses, pausing.names_of(specs), self._wall_clock()
        )
        reply["warnings"] += await self._saved.change(pauses, request)
        paused = set(reply["lanes"] if request.command == "pause" else ())
        if draining := [each for each in workers.values() if each.spec.name in paused]:
            reply["message"] += f"; draining {count(len(draining), 'worker')}"
        report(Message.STEERED, reply["message"])
        return reply, draining

    async def set(self, request: Request) -> Reply:
        """Raises ConfigError or Refused."""
        reloader, now = self._reloader, self._wall_clock()
        values = settings.changed(reloader.base, reloader.by_operator, request, now)
        warnings = settings.check_lanes(self._pool.config, request.settings)
        text = reloader.set(values)
        return {"message": text, "warnings": warnings + await self._saved.hand_on(values)}

    def tick(self) -> bool:
        """Returns whether `expire` has something to do."""
        pauses, now = self._saved.pauses, self._wall_clock()
        abandoned = {each.subject: each.text for each in pause_words.problems(pauses)}
        for each in abandoned.keys() - self._logged:
            report(Message.PAUSE_ABANDONED, abandoned[each])
        self._logged = set(abandoned)
        values = self._reloader.by_operator
        return bool(pauses.over(now)) or values.at(now) != values

    async def expire(self) -> None:
        pauses, now = self._saved.pauses, self._wall_clock()
        if over := pauses.over(now):
            for pause in over:
                text = f"the pause of {pause_words.names(pause.rules)} by {pause.by} is over"
                report(Message.STEERED, text)
            with contextlib.suppress(Refused):  # it is in the log, and the next run drops it too
                await self._saved.change(pauses.without(over))
        if self._reloader.expire(now):
            await self._saved.hand_on(self._reloader.by_operator)

    def end_of_pause(self, spec: LaneSpec) -> str:
        return pause_words.end_for(self._saved.pauses, spec.name, spec.short_name)

    def problems(self) -> list[Problem]:
        found = pause_words.problems(self._saved.pauses)
        if damage := self._saved.damage:
            summary = "the pause file is damaged, so every lane is held"
            found.append(Problem(ProblemKind.PAUSES_DAMAGED, summary, in_full=damage))
        return found

    def facts(self) -> Reply:
        return {
            **settings.facts(self._reloader.by_operator),
            "pauses": pause_words.facts(self._saved.pauses),
        }
