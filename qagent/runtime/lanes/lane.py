"""A lane's state machine, joined to its queues, its workers and its strategy."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING

from qagent.config.model import Config, LaneSpec
from qagent.config.settings.sections import ScheduleSettings
from qagent.core.events import Event
from qagent.core.lane_type import TASK
from qagent.core.lanes import inputs, machine, stopping
from qagent.core.lanes.health import Health
from qagent.core.lanes.rules import Rules
from qagent.core.lanes.state import LaneState
from qagent.core.lanes.view import view
from qagent.core.lanes.workers import Outcome
from qagent.core.reading import Reading, Trouble
from qagent.core.scheduling.fleet import place_in_line
from qagent.core.scheduling.model import How, LaneView, Need, Stop
from qagent.core.strategies import Load
from qagent.host import clock
from qagent.runtime.lanes import holders
from qagent.runtime.lanes.telling import tell
from qagent.runtime.workers.worker import Worker, lane_fields
from qagent.sources.polling.poller import Sources
from qagent.sources.source import Figures, Watch

if TYPE_CHECKING:
    from qagent.runtime.lanes.strategy_plugin import StrategyPlugin

SOURCE_PATIENCE = 30.0  # before a silent source stops keeping a run open
FRESH = 5.0  # after a fall in depth this recent, a task's exit needs no new reading

# The memory of one more worker, given whether the lane is failing.
NeedOf = Callable[[LaneSpec, bool], Need]


def rules_of(spec: LaneSpec, config: Config) -> Rules:
    keys, most = vars(config.agent) | vars(spec.settings), config.cap(spec)
    keys |= {"type": spec.type, "least": min(spec.least, most), "most": most}
    if isinstance(settings := spec.settings, ScheduleSettings):
        keys |= {"calendar": settings.calendar, "runs_here": config.runs_here(settings)}
    return Rules(**{each.name: keys[each.name] for each in fields(Rules) if each.name in keys})


class Lane:
    """Whatever may change what it wants calls `touch`, and the next cycle then calls `advance`."""

    def __init__(
        self,
        spec: LaneSpec,
        rules: Rules,
        sources: Sources,
        touch: Callable[[Lane], None],
        now: float,
    ) -> None:
        self.spec = spec
        self.name = spec.name
        self.fields = lane_fields(spec)
        self.state = LaneState.new(spec.name, tuple(queue.name for queue in spec.queues), rules)
        self.state.blocked = bool(spec.launch.blocked)
        self.paused = False  # by an operator
        self.workers: dict[int, Worker] = {}  # by id, draining ones included
        self.unknown_since: float | None = now if spec.queues and not spec.launch.blocked else None
        self.touch = partial(touch, self)
        self._sources = sources
        self._order = 0
        self._default_store = False
        self._config_path = ""
        self._plugin: StrategyPlugin | None = None
        self._asking: asyncio.Task[None] | None = None
        self._close_reading: asyncio.TimerHandle | None = None
        self._watches: list[Watch] = [
            sources.watch(queue, partial(self._on_reading, index))
            for index, queue in enumerate(() if self.state.blocked else spec.queues)
        ]

    def configure(self, config: Config, rules: Rules, order: int) -> None:
        """Take up what can change while its own section stays the same."""
        agent, spec = config.agent, self.spec
        self.state.rules, self._order, self._config_path = rules, order, config.path
        self._default_store = spec.store == config.default_store
        self.state.ahead = 0
        if agent.fleet_size > 1 and spec.type is TASK and spec.queues[0].origin.shared:
            self.state.ahead = place_in_line(self.name, agent.fleet_member, agent.fleet_size)

    def succeed(self, old: Lane, now: float) -> None:
        """Take over from the lane that a change of settings replaces."""
        self.workers, old.workers = old.workers, {}
        superseded = self._superseded()
        same_command = old.spec.launch == self.spec.launch
        same_queues = old.spec.queues == self.spec.queues and not self.state.blocked
        inputs.succeed(self.state, old.state, superseded, same_command, same_queues, now)
        self.inherit(self.workers)

    def take_over(
        self,
        old: LaneState,
        workers: dict[int, Worker],
        same_command: bool,
        same_queues: bool,
        now: float,
    ) -> None:
        """From the same lane before an upgrade. If its settings have changed, as after a reload."""
        new, self.workers = self.state, workers
        old.rules, old.ahead, old.early = new.rules, new.ahead, False
        old.workers = {each.id: each.state for each in workers.values()}
        rolling = old.rollout.old if old.rollout else ()
        superseded = [each for each in self._superseded() if each not in rolling]
        if same_command and same_queues and not superseded:
            self.state = old
        else:
            inputs.succeed(new, old, superseded, same_command, same_queues and not new.blocked, now)
        self.inherit(workers)
        self.pause(self.paused)

    def inherit(self, workers: dict[int, Worker]) -> None:
        self.workers = workers
        for worker in workers.values():
            worker.state.outdated = worker.spec.launch != self.spec.launch
            worker.state.uncounted |= worker.spec.queues != self.spec.queues
            self.state.workers[worker.id] = worker.state

    def close(self) -> None:
        for each in self._watches:
            each.close()
        for pending in (self._asking, self._close_reading):
            if pending:
                pending.cancel()
        self._watches = []

    # What others see

    @property
    def depth(self) -> int | None:
        """Of the queues that could be read; None if none could."""
        return self.state.evidence.depth

    @property
    def readings(self) -> list[Reading | None]:
        return self.state.evidence.readings

    @property
    def unreadable(self) -> Reading | None:
        return next((each for each in self.readings if each and each.depth is None), None)

    @property
    def figures(self) -> Figures:
        return Figures.together(map(self._sources.figures, self.spec.queues))

    @property
    def active(self) -> list[Worker]:
        return [worker for worker in self.workers.values() if not worker.draining]

    @property
    def halted(self) -> bool:
        """Paused or blocked."""
        return self.state.paused

    @property
    def failing(self) -> bool:
        return self.state.health is Health.FAILING

    def idle(self, now: float) -> bool:
        """Whether a run may end as far as this lane's queues go."""
        if self.halted:
            return True
        if None in self.readings or machine.has_work(self.state, now):
            return False
        silent = any(each and each.trouble is Trouble.SILENT for each in self.readings)
        return not silent or now - (self.unknown_since or now) >= SOURCE_PATIENCE

    @property
    def unsure(self) -> bool:
        """Whether it seems idle, but a worker that has just exited may yet give work back."""
        evidence = self.state.evidence
        return not (self.halted or evidence.read_twice_since(evidence.exited_at))

    # Its step

    def advance(
        self, need: NeedOf, run_time: float | None, stops: list[Stop], now: float
    ) -> LaneView:
        """Adds to `stops` those that the lane asks for."""
        state, spec = self.state, self.spec
        held = any(each.memory.hold.held for each in self.workers.values())
        seen = machine.advance(state, run_time, held, now)
        actions, state.actions = state.actions, []
        for action in actions:
            if isinstance(action, Stop):
                stops.append(action)
                if action.how is How.FREEZE:
                    self.read_again()
            elif isinstance(action, Load):
                self._asking = self._asking or asyncio.create_task(self._ask(action))
            else:
                tell(action, state, spec, seen, now)
        memory = need(spec, self.failing) if state.wanted or self.workers or state.runs else Need()
        found = view(state, seen, self._order, memory, now)
        found.kind, found.default_store, found.run_time = spec.kind, self._default_store, run_time
        return found

    def give_way(self, reason: str, now: float) -> None:
        stopping.give_way(self.state, reason, now)
        self.touch()

    def pause(self, paused: bool) -> None:
        self.paused = paused
        inputs.pause(self.state, paused, clock.now())
        self.touch()

    def restart(self, reason: str, *, rolling: bool, trial: bool, kill_after: float) -> None:
        inputs.restart(self.state, reason, rolling, trial, kill_after, clock.now())
        self.touch()

    # What happens to it

    def started(self, worker: Worker) -> None:
        self.workers[worker.id] = worker
        inputs.started(self.state, worker.state, worker.started)

    def heard(self, worker: Worker, event: Event, now: float) -> None:
        if inputs.heard(self.state, worker.state, event, now):
            self.touch()

    def ended(self, worker: Worker, outcome: Outcome, jitter: float, now: float) -> None:
        state = self.state
        del self.workers[worker.id]
        cause = worker.last_words(outcome.code) if outcome.failed else ""
        inputs.ended(state, worker.state, outcome, cause, jitter, now)
        if self.spec.type is TASK:
            stale = now - state.evidence.claims.settled_at > FRESH
            if outcome.failed or stale or not state.evidence.unclaimed(now):
                self.read_again()
        self.touch()

    def read_again(self) -> None:
        self._close_reading = None
        for watch in self._watches:
            watch.hurry()

    def _on_reading(self, index: int, reading: Reading) -> None:
        state, before = self.state, self.readings[index]
        now = clock.now()
        if inputs.observe(state, index, reading, now):
            self.touch()
        if reading.holders or (state.scaling and state.scaling.holders):
            names = {name for each in self.readings if each for name in each.holders}
            numbers = holders.numbers_of(names, self.spec.launch, state.rules.most)
            if inputs.held_for(state, numbers, reading.asked):
                self.touch()
        if reading.depth is None or self.unknown_since is not None:
            known = all(each and each.depth is not None for each in self.readings)
            self.unknown_since = None if known else self.unknown_since or reading.asked
        if not reading.depth:
            return
        interval = machine.reading_interval(state, now)
        if interval < state.rules.poll_interval and not self._close_reading:
            self._close_reading = asyncio.get_running_loop().call_later(interval, self.read_again)
        if not (before and before.depth) and not state.early:
            state.early = True
            self._sources.when_current(self._others_are_read)

    def _others_are_read(self) -> None:
        self.state.early = False
        self.touch()

    async def _ask(self, load: Load) -> None:
        from qagent.runtime.lanes.strategy_plugin import StrategyPlugin

        name, scaling = self.state.rules.strategy, self.state.scaling
        assert scaling
        self._plugin = self._plugin or StrategyPlugin(name, self._config_path, self.fields)
        scaling.asked, self._asking = await self._plugin.ask(load), None
        self.touch()

    def _superseded(self) -> list[int]:
        active = [] if self.state.blocked else self.active  # those go, and nothing replaces them
        return [each.id for each in active if self._supersedes(each.spec)]

    def _supersedes(self, old: LaneSpec) -> bool:
        """Whether a worker would have to be started anew for the lane's settings to reach it."""
        return old.launch != self.spec.launch or any(
            getattr(old.settings, key) != getattr(self.spec.settings, key)
            for key in ("memory_limit", "timeout", "success_codes")
        )
