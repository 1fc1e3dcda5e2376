"""The five promises, checked throughout a run from what the world and `qagent status` show.

Nothing here looks inside the agent. Each lane is taken to have one queue of its own name.
"""

import asyncio
import math
from collections import deque

from qagent.core.lane_type import CONSUMER, TASK
from qagent.service.control.protocol import Request
from tests.simulation.notices import NoticeCheck
from tests.simulation.world.kernel import AMPLE

CHECK_EVERY = 1.0
LONGEST_BACKOFF = 32  # backoff_max, and a moment
LONGEST_IDLE = 15  # a claim's lapse or a pair's wait, and the scaling that follows
LONGEST_UNTOLD = 13  # below the minimum
KNOWN_AFTER = 1.5  # by when the agent has read a change in a depth
DEEP = 20  # messages, more than a lane's starting workers can have claimed
BOOTING = 3  # for which a worker's reservation counts as memory in use
RECENT = 16  # workers, after which a large one may no longer keep memory idle


class Facts:
    """What the world has seen of one lane. The times are None while their state does not hold."""

    def __init__(self):
        self.troubled = False  # a worker failed or took nothing, and none has done well since
        self.troubled_at = self.started_at = -math.inf
        self.work_since = self.deep_since = self.below_since = self.idle_since = None
        self.silent_since = self.hung_since = self.startable_since = None
        self.sizes = deque(maxlen=RECENT)  # of its last tasks
        self.largest = 0
        self.longest_gap = 0.0
        self.paused = False


class Promises:
    """`may_cut` holds the lanes for which the operator has set a limit or given the order."""

    def __init__(self, world, buffer):
        self.world = world
        self.may_cut = set()
        self.notices = NoticeCheck(world)
        self._buffer = buffer
        self._tight_at = -math.inf  # when the workers could last have needed all memory
        self.facts = {name: Facts() for name in world.config.lanes}
        self._blind_at = -math.inf  # when the agent last could not read the broker
        self._cuts_seen = 0
        world.watchers.append(self)
        world.loop.create_task(self._keep_checking())

    def _require(self, holds, promise, text):
        if not holds:
            self.world.fail(f"{promise}: {text}")

    # What the world reports

    def sent(self, name):
        facts, now, depth = self.facts[name], self.world.now, self.world.depth(name)
        facts.work_since = _since(facts.work_since, depth, now)
        facts.deep_since = _since(facts.deep_since, depth >= DEEP, now)
        facts.silent_since = _since(facts.silent_since, depth, now)

    def taken(self, process, job):
        facts = self.facts[process.lane]
        if facts.silent_since is not None:
            facts.longest_gap = max(facts.longest_gap, self.world.now - facts.silent_since)
        facts.longest_gap = max(facts.longest_gap, job.seconds)
        facts.largest = max(facts.largest, process.full_size())
        facts.silent_since = facts.hung_since = None
        self.sent(process.lane)

    def started(self, process):
        world, name = self.world, process.lane
        spec, alive = world.config.lanes[name], len(world.processes(name))
        self.facts[name].started_at = world.now
        self._require(self._free() >= 0, "Pool", "it has more workers than slots")
        self._require(alive <= world.config.cap(spec), "Pool", f"{name} is above its max")
        if alive > spec.least:
            self._require(self._free() >= self._owed(), "Minimum", f"{name} took a kept slot")
            self._check_order(spec, alive)

    def ended(self, process, code):
        facts = self.facts[process.lane]
        facts.sizes.append(process.peak)
        if process.stopped_at is None:
            futile = not process.handled and (process.program.futile or process.program.consumer)
            facts.troubled = bool(code or futile)
            if facts.troubled:
                facts.troubled_at = self.world.now
        self.sent(process.lane)

    # The checks

    async def _keep_checking(self):
        while True:
            await asyncio.sleep(CHECK_EVERY)
            if self.world.broker.down:
                self._blind_at = self.world.now
            if not self.world.runner.answer:
                continue
            if self._tight():
                self._tight_at = self.world.now
            status = await self.world.runner.answer(Request("status"))
            for told in status["lanes"]:
                spec = self.world.config.lanes[told["name"]]
                self.sent(spec.name)  # or withdrawn
                self._check_minimum(spec, status)
                self._check_work(spec)
                self._check_truth(spec, told)
            self._check_whole_jobs(status)
            self.notices.check(status)

    def _check_minimum(self, spec, status):
        facts, now, name = self.facts[spec.name], self.world.now, spec.name
        facts.below_since = _since(facts.below_since, self._short(spec), now)
        startable = self._short(spec) and self._free() and self._really_fits(spec)
        facts.startable_since = _since(facts.startable_since, startable, now)
        if facts.below_since is None:
            return
        if startable:
            waited = now - max(facts.startable_since, facts.started_at)
            patience = LONGEST_BACKOFF if now - facts.troubled_at < 2 * LONGEST_BACKOFF else 2
            patience += self.world.kernel.total < AMPLE and BOOTING
            self._require(waited <= patience, "Minimum", f"{name} had no start in {waited:.0f} s")
        waited = now - max(facts.below_since, facts.started_at)
        told = any(problem.startswith(f"{name} ") for problem in status["problems"])
        self._require(told or waited <= LONGEST_UNTOLD, "Truth", f"{name} is below its minimum")

    def _check_work(self, spec):
        facts, now = self.facts[spec.name], self.world.now
        alive = len(self.world.processes(spec.name))
        spare = self.world.config.agent.spare_slots if alive else 0
        wants = self._can_work(spec) and self.world.depth(spec.name) > alive and self._fits(spec)
        usable = self._free() > self._owed() + spare
        facts.idle_since = _since(facts.idle_since, wants and usable, now)
        if facts.idle_since is not None:
            idle = now - max(facts.idle_since, facts.started_at)
            self._require(idle <= LONGEST_IDLE, "Work", f"a slot is idle while {spec.name} waits")

    def _check_order(self, spec, alive):
        world, facts = self.world, self.facts[spec.name]
        active = sum(each.stopped_at is None for each in world.processes(spec.name))
        waited = world.now - (world.now if facts.work_since is None else facts.work_since)
        overdue = active == 1 and waited >= world.config.agent.max_wait - KNOWN_AFTER
        if active == 1 and self._free() - self._owed() < world.config.agent.spare_slots:
            return  # that was a spare slot
        if overdue or spec.type is CONSUMER or world.now - facts.troubled_at < 2 * LONGEST_BACKOFF:
            return  # each may go first: to be served at all, to keep a size, or to retry
        for other in world.config.lanes.values():
            theirs = self.facts[other.name]
            higher = other.settings.priority > spec.settings.priority and other.type is TASK
            if not higher or theirs.deep_since is None or not self._can_work(other):
                continue
            if self._tight() or world.now - self._tight_at < LONGEST_IDLE:
                return  # a slot whose lane does not fit goes to one that does
            together = theirs.deep_since == theirs.work_since == facts.work_since == 0
            known = together or world.now - theirs.deep_since > KNOWN_AFTER
            self._require(not known, "Order", f"{spec.name} got a slot before {other.name}")

    def _check_whole_jobs(self, status):
        cuts, counted = self.world.cuts, {each["name"]: each for each in status["lanes"]}
        for cut in cuts[self._cuts_seen :]:
            if cut.at == self.world.now:
                return  # the agent has yet to see the exit
            self._cuts_seen += 1
            self._require(cut.lane in self.may_cut, "Whole jobs", f"{cut.lane}'s was {cut.why}")
            logged = [line for line in self.world.said("gets SIG") if line.startswith(cut.lane)]
            number = sum(each.lane == cut.lane for each in cuts[: self._cuts_seen])
            told = min(len(logged), counted[cut.lane]["cut_short"])
            self._require(told >= number, "Whole jobs", f"a cut in {cut.lane} went untold")

    def _check_truth(self, spec, told):
        world, facts, name = self.world, self.facts[spec.name], spec.name
        held = sum(each.held_at is not None for each in world.processes(name))
        said = told["held"] == held and (not held or told["waiting_for"] == "memory")
        self._require(said or held < told["held"], "Truth", f"{name} has {held} held: {told}")
        if facts.silent_since is None or facts.paused or self._blind() or held:
            facts.hung_since = None
            return
        alive = world.processes(name)
        hung = alive and all(each.program.hung and each.booted and not each.job for each in alive)
        facts.hung_since = _since(facts.hung_since, hung and not facts.troubled, world.now)
        patience = 3 * max(world.config.agent.max_wait, facts.longest_gap) + 5
        if world.now - max(facts.silent_since, self._blind_at, facts.started_at) > patience:
            self._require(told["waiting_for"], "Truth", f"{name} waits, and status gives no cause")
            if facts.hung_since is not None and world.now - facts.hung_since > patience:
                self._require(told["waiting_for"] == "stuck", "Truth", f"{name} is stuck: {told}")

    # What they go by

    def _free(self):
        return self.world.config.agent.pool_size - len(self.world.kernel.processes)

    def _short(self, spec):
        missing = spec.least - len(self.world.processes(spec.name))
        return 0 if self.facts[spec.name].paused else max(missing, 0)

    def _owed(self):
        return sum(map(self._short, self.world.config.lanes.values()))

    def _size(self, spec):
        """The most that the agent has reason to expect of one more worker."""
        facts, alive = self.facts[spec.name], self.world.processes(spec.name)
        known = [facts.largest] if spec.type is CONSUMER else facts.sizes
        own = self.world.programs[spec.launch.words[0]].memory
        return max([own, *known, *(max(each.peak, each.full_size()) for each in alive)])

    def _really_fits(self, spec):
        """What a booting worker is expected to take counts as taken."""
        kernel, lanes = self.world.kernel, self.world.config.lanes
        booting = (each for each in kernel.processes.values() if not each.booted)
        coming = sum(self._size(lanes[each.lane]) - each.size() for each in booting)
        return kernel.available() - self._buffer - coming >= self._size(spec)

    def _room(self):
        """The memory that is left if every worker reaches that size."""
        kernel, lanes = self.world.kernel, self.world.config.lanes
        if any(each.held_at is not None for each in kernel.processes.values()):
            return 0
        sizes = {name: self._size(spec) for name, spec in lanes.items()}
        return kernel.total - self._buffer - sum(sizes[p.lane] for p in kernel.processes.values())

    def _fits(self, spec):
        """Memory may also be left to gather for a larger lane."""
        if self.world.kernel.total >= AMPLE:
            return True
        lanes = self.world.config.lanes.values()
        waiting = [self._size(each) for each in lanes if each is not spec and self._waits(each)]
        return self._room() >= self._size(spec) + max(waiting, default=0)

    def _waits(self, spec):
        return self.world.depth(spec.name) or self._short(spec)

    def _tight(self):
        """Unmeasured lanes are guessed at a third of the host, so the first moments count too."""
        if self.world.kernel.total >= AMPLE:
            return False
        lanes = self.world.config.lanes.values()
        unmeasured = any(self._waits(each) and not self.facts[each.name].sizes for each in lanes)
        return unmeasured or not all(map(self._fits, lanes))

    def _blind(self):
        return self.world.broker.down or self.world.now - self._blind_at < 2 * KNOWN_AFTER

    def _can_work(self, spec):
        """A lane in trouble can work once one worker has done well, or its retry is past due."""
        world, facts = self.world, self.facts[spec.name]
        program = world.programs[spec.launch.words[0]]
        ill = program.broken is not None or program.futile or program.hung
        recovering = facts.troubled or spec.type is CONSUMER
        if ill or (recovering and world.now - facts.troubled_at < LONGEST_BACKOFF + 10):
            return False
        room = len(world.processes(spec.name)) < world.config.cap(spec)
        return room and not (facts.paused or self._blind())


def _since(before, holds, now):
    return (now if before is None else before) if holds else None
