"""The agent's side of a restart: which lanes try a new release, and how far each has come."""

import asyncio
from collections.abc import Iterable
from dataclasses import replace

from qagent.config.launch import Launch
from qagent.config.problems import ConfigError
from qagent.core.lane_type import CONSUMER, SCHEDULE
from qagent.core.lanes import inputs
from qagent.core.lanes.rollout import Stage
from qagent.host import clock
from qagent.runtime import status
from qagent.runtime.control import pausing
from qagent.runtime.control.reload import Reloader
from qagent.runtime.control.restart_watch import RestartWatch
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.pool import Pool
from qagent.runtime.workers.worker import Worker
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report
from qagent.text import count, some

DISCOVERY_TIME, DISCOVERY_POLL = 5.0, 0.05
EARLY_EXITS = 'its workers exit before "healthy_after", with no job done'


class Restarts:
    def __init__(self, pool: Pool, reloader: Reloader, watch: RestartWatch) -> None:
        self._pool = pool
        self._reloader = reloader
        self._watch = watch
        self._refusals: dict[str, str] = {}  # by path, so that each is logged once

    async def await_discovery(self) -> None:
        """An agent that has just started has no lanes yet for its wildcards."""
        give_up = clock.now() + DISCOVERY_TIME
        while self._pool.sources.undiscovered() and clock.now() < give_up:
            await asyncio.sleep(DISCOVERY_POLL)

    async def order(self, request: Request, names: list[str]) -> tuple[Reply, list[Worker]]:
        """Also returns the workers that are to go. Raises ConfigError or Refused."""
        marks = await self._watch.marks_of(self._lanes(names))
        return await self._restart(request, names, marks, "qagent restart")

    async def on_change(self, path: str, names: list[str]) -> bool:
        """Return whether that is dealt with. The deploy's own restart may have been first."""
        lanes = self._lanes(names)
        marks = await self._watch.marks_of(lanes)
        names = [
            each.name for each in lanes if each.state.restarted_at_mark != marks.get(each.name)
        ]
        try:
            if names and not self._pool.stopping:
                request = Request("restart", tuple(names), rolling=True)
                await self._restart(request, names, marks, f"{path} changed", unasked=True)
        except (ConfigError, Refused) as error:
            text = f"{path} changed, but {some(names)} cannot be restarted yet: {error}"
            if text != self._refusals.get(path):
                report(Message.BAD_CONFIG, text)
            self._refusals[path] = text
            return False
        self._refusals.pop(path, None)
        return True

    def progress(self) -> Reply:
        """For a command that waits."""
        now, rollouts, stages = clock.now(), {}, {}
        for lane in self._pool.lanes:
            if rollout := lane.state.rollout:
                rollouts[lane.name] = rollout.failure
            if stage := inputs.stage(lane.state, now):
                stages[lane.name] = {"stage": stage, "why": self._why(lane, stage, now)}
        return {"rollouts": rollouts, "stages": stages}

    async def _restart(
        self,
        request: Request,
        names: list[str],
        marks: dict[str, str],
        reason: str,
        unasked: bool = False,
    ) -> tuple[Reply, list[Worker]]:
        pool, rolling = self._pool, request.rolling
        if any(lane.state.blocked for lane in self._lanes(names)):
            await self._reloader.recheck_files()  # this release may have what the last one lacked
        await self._reloader.reread_env_files(names)
        lanes, chosen = self._lanes(names), set(names)
        workers = [each for each in pool.slots.workers.values() if each.spec.name in chosen]
        applications = _by_application(lanes) if rolling else {}
        if rolling or not (request.lanes and request.kill_after):  # a deploy lets a run finish
            specs = [each.spec for each in lanes] + [each.spec for each in workers]
            runs = {spec.name for spec in specs if spec.type is SCHEDULE}
            names = [name for name in names if name not in runs]
            lanes = self._lanes(names)
            workers = [each for each in workers if each.spec.name not in runs]
        trials = {name: _to_try(its_lanes) for name, its_lanes in applications.items()}
        tried = {lane.name: lane for each in trials.values() for lane in each}

        text = pausing.describe("restarting", request.lanes, names)
        if workers:
            old = count(len(workers), "worker")
            text += f"; replacing {old}, one per lane at a time" if rolling else f"; draining {old}"
        if idle := [name for name, lane in tried.items() if not (lane.active or lane.halted)]:
            text += f"; trying the release with a worker of {some(idle)}"
        report(Message.STEERED, f"{reason}: {text}" if unasked else text)
        for lane in lanes:
            # A command may still wait for the proof that an earlier rolling restart asked for.
            trial = lane.name in tried if rolling else _awaits_verdict(lane)
            lane.restart(reason, rolling=rolling, trial=trial, kill_after=request.kill_after)
            lane.state.restarted_at_mark = marks.get(lane.name, "")
        for worker in workers:
            if not pool.lanes.of(worker):
                worker.stop(reason, request.kill_after)

        reply: Reply = {"message": text, "warnings": [], "lanes": names}
        if rolling:
            wildcards = () if request.lanes else pool.config.wildcards
            reply["trials"] = {_application(each.launch, each.section): [] for each in wildcards}
            reply["trials"] |= {name: [x.name for x in each] for name, each in trials.items()}
        return reply, workers

    def _lanes(self, names: Iterable[str]) -> list[Lane]:
        return list(filter(None, map(self._pool.lanes.by_name.get, names)))

    def _why(self, lane: Lane, stage: Stage, now: float) -> str | None:
        """The cause of a worker's failure is in `rollouts`."""
        if lane.state.blocked:
            return log.redact(lane.spec.launch.blocked)
        if stage not in (Stage.WAITING, Stage.OVERDUE):
            return None
        early = EARLY_EXITS if stage is Stage.OVERDUE else None
        return status.explain(self._pool, lane, now) or early


def _application(launch: Launch, section: str) -> str:
    """Lanes with one directory run the same code. Without one, only a section's are known to."""
    return replace(launch, queues=("{queue}",)).cwd() or f"[{section}]"


def _by_application(lanes: Iterable[Lane]) -> dict[str, list[Lane]]:
    found: dict[str, list[Lane]] = {}
    for lane in lanes:
        if (spec := lane.spec).type is not SCHEDULE or spec.launch.directory:
            found.setdefault(_application(spec.launch, spec.section), []).append(lane)
    return found


def _to_try(lanes: list[Lane]) -> list[Lane]:
    """Of one application: every consumer that has workers, or else the one lane that suits best.

    A lane that failed the last release tries this one too, or it would still count as failing.
    """
    able = [lane for lane in lanes if lane.state.rules.most and lane.spec.type is not SCHEDULE]
    found = [
        lane
        for lane in able
        if (lane.spec.type is CONSUMER and lane.active) or (lane.state.on_trial and not lane.halted)
    ]
    return found or sorted(able, key=_unsuitability)[:1]


def _unsuitability(lane: Lane) -> tuple[bool, ...]:
    state = lane.state
    return (
        lane.halted,
        len(lane.workers) >= state.rules.most,
        state.backoff.failing,
        not lane.depth,  # a job is the better proof, and the quicker
        lane.spec.type is not CONSUMER,
    )


def _awaits_verdict(lane: Lane) -> bool:
    return lane.state.on_trial and not (lane.state.rollout and lane.state.rollout.failure)
