"""One lane's state machine, whose starts and stops take no time."""

import math

from qagent.core.events import Event, EventKind
from qagent.core.lane_type import CONSUMER
from qagent.core.lanes import inputs, machine
from qagent.core.lanes.rules import Rules
from qagent.core.lanes.state import LaneState
from qagent.core.lanes.workers import Outcome, WorkerState
from qagent.core.reading import Reading, Trouble
from qagent.core.scheduling.model import Stop

TICK = 10
RULES = {
    "type": CONSUMER,
    "least": 0,
    "most": 10,
    "pool_size": 20,
    "fleet_size": 1,
    "max_wait": 1e6,
    "poll_interval": 0.25,
    "autoscaler_interval": TICK,
    "batch_size": 1,
    "priority": 0,
    "weight": 1,
    "stuck_after": None,
    "stop_timeout": 30,
    "failure_limit": 3,
    "failure_window": 60,
    "backoff_base": 1,
    "backoff_max": 30,
    "target": 0.7,
    "smoothing_window": 30,
}


class Bench:
    def __init__(self, queues=("q",), **rules):
        self.now, self.starts = 1.0, 0
        self.lane = LaneState.new("lane", queues, Rules(**RULES | rules))
        self.news = []
        self.step()

    @property
    def size(self):
        return len(self.lane.workers)

    def step(self):
        self.seen = machine.advance(self.lane, None, False, self.now)
        actions, self.lane.actions = self.lane.actions, []
        self.news += actions
        for stop in (each for each in actions if isinstance(each, Stop)):
            self.end(stop.worker)
        for _ in range(self.lane.wanted):
            self.starts += 1
            worker = WorkerState(self.starts, self.lane.free_number, self.now)
            inputs.started(self.lane, worker, self.now)

    def end(self, worker, code=0, failed=False):
        state = self.lane.workers[worker]
        outcome = Outcome(code, code > 128, failed or code == 1, self.now - state.started)
        inputs.ended(self.lane, state, outcome, "", 0, self.now)

    def observe(self, depth, queue=0, unacked=None, exact=True, asked=None, expiring=False):
        trouble = depth if isinstance(depth, Trouble) else None
        reading = Reading(None if trouble else depth, asked or self.now, trouble)
        reading = reading._replace(unacked=unacked, exact=exact and unacked is not None)
        inputs.observe(self.lane, queue, reading._replace(expiring=expiring), self.now)

    def run(self, seconds, depth, unacked=None, **more):
        """Read the same four times a second. Returns the size."""
        for _ in range(math.ceil(4 * seconds)):
            self.now += 0.25
            self.observe(depth, unacked=unacked, **more)
            self.step()
        return self.size

    def ticks(self, number, *arguments, **more):
        return [self.run(TICK, *arguments, **more) for _ in range(number)]

    def say(self, worker, kind):
        state, event = self.lane.workers[worker], Event(EventKind(kind), "q")
        state.activity.note(event, self.now)
        inputs.heard(self.lane, state, event, self.now)
