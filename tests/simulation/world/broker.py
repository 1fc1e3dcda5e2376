"""Queues that redeliver, and a broker that answers late and out of order."""

import math
from collections import deque
from dataclasses import dataclass, replace

from qagent.config import model
from qagent.core.reading import Trouble
from qagent.sources.fault import Fault
from qagent.sources.listing import Backlog, Listing
from qagent.sources.polling.dispatch import Dispatch
from qagent.sources.source import Figures, Source
from tests.simulation.world.loop import BOOTED

DOWN = Fault(Trouble.SILENT, "connection refused")
LIST_INTERVAL = 2.0
GRAIN = 0.004  # answers this close together share a timer, which is most of a run's cost


@dataclass(eq=False)
class Job:
    """One message, and what became of it."""

    queue: str
    seconds: float
    memory: int = 0  # on top of its worker's own
    ramp: float = 0.1  # the seconds in which it takes that
    delay: float = 0.0  # before it begins to
    waits_for: "Job | None" = None  # it cannot end before that one has
    lock: str | None = None  # that it takes `lock_after` into its time, and keeps to its end
    lock_after: float = 0.0
    body: int = 0  # the host's memory that it takes while it waits, as in a local Redis
    fails: str | None = None  # "poison" exits 1 and returns to the head; "once" is not retried
    sent: float = 0.0
    taken: float | None = None  # first
    done: float | None = None
    signalled: int = 0  # stop signals that reached its worker meanwhile
    lost: bool = False  # acknowledged early, and then cut short


class Queue:
    def __init__(self):
        self.ready = deque()
        self.in_hand = 0  # by workers here or on other hosts
        self.bodies = 0  # the bytes of those that are ready
        self.idle = []  # workers that wait for a message

    def take(self):
        self.bodies -= self.ready[0].body
        return self.ready.popleft()

    def put(self, job, head=False):
        self.bodies += job.body
        (self.ready.appendleft if head else self.ready.append)(job)
        if self.idle:
            self.idle.pop(0).wake()


class Broker:
    def __init__(self, loop, rng):
        self.queues = {}
        self.latency = (0.0003, 0.003)  # the bounds of an answer's delay
        self.tells_age = False
        self.counts = False  # what is in hand, with each depth, as Redis and SQL do
        self.delays = {}  # a further one, by queue
        self.down = False  # to the agent; workers have their own ways to fail
        self.backoff = 0.0  # the longest that a connection waits to notice the end of an outage
        self.down_vhosts = set()  # as `down`, from the next `set_down` or the start
        self.silent_vhosts = set()  # whose connections never open, and never fail
        self.loop = loop
        self.rng = rng
        self.connections = []

    def queue(self, name):
        return self.queues.get(name) or self.queues.setdefault(name, Queue())

    def open_source(self, origin, on_state):
        self.connections.append(Connection(self, origin, on_state))
        return self.connections[-1]

    def set_down(self, down):
        self.down = down
        for connection in self.connections:
            if down or not self.backoff:
                self.loop.call_soon(connection.follow)
            else:
                self.loop.call_later(self.rng.uniform(0, self.backoff), connection.follow)


def queue_name(vhost, name):
    return name if vhost in ("/", "") else f"{vhost}/{name}"


class Connection(Source):
    exact_unacked = True

    def __init__(self, broker, origin, on_state):
        self._broker, self._origin, self._on_state = broker, origin, on_state
        self._vhost = getattr(origin, "vhost", "/")
        self._dispatch = Dispatch(self._send)
        self._answers = {}  # by when they arrive
        self._in_hand = {}  # as of each queue's last answer
        self.retry()

    def retry(self):
        self._broker.loop.call_later(self._broker.rng.uniform(0.005, 0.05), self.follow)

    def follow(self):
        if self not in self._broker.connections or self._vhost in self._broker.silent_vhosts:
            return
        down = self._broker.down or self._vhost in self._broker.down_vhosts
        if down:
            self._dispatch.stop()
        self._on_state(DOWN if down else None)
        if not down:
            self._dispatch.start()

    def ask(self, poll, urgent):
        self._dispatch.ask(poll, urgent)

    def list_queues(self, needs, on_listing):
        """As Redis does: the queues that hold anything."""
        if self in self._broker.connections and not self._broker.down:
            held = {name: q for name, q in self._broker.queues.items() if q.ready or q.in_hand}
            backlogs = {
                self._listed(name): Backlog(len(queue.ready), bool(queue.in_hand))
                for name, queue in held.items()
                if queue.ready
            }
            self._broker.loop.call_soon(on_listing, Listing(frozenset(held), backlogs))
        self._broker.loop.call_later(LIST_INTERVAL, self.list_queues, needs, on_listing)

    def _listed(self, name):
        """`mail@new_` is the queue `mail` under the prefix `new_`."""
        name, _, prefix = name.partition("@")
        return model.Queue(replace(self._origin, prefix=prefix) if prefix else self._origin, name)

    def figures(self, queue):
        ready = self._broker.queue(queue_name(self._vhost, queue)).ready
        in_hand = self._in_hand.get(queue) if self._broker.counts else None
        if not (self._broker.tells_age and ready):
            return Figures(in_hand)
        return Figures(in_hand, oldest_age=self._broker.loop.time() - BOOTED - ready[0].sent)

    def forget(self, poll):
        self._dispatch.forget(poll)

    async def close(self):
        self._broker.connections.remove(self)
        self._dispatch.stop()

    def _send(self, poll):
        """The count is taken at once, so it is as stale on arrival as it can be."""
        broker, name = self._broker, queue_name(self._vhost, poll.queue.name)
        delay = broker.rng.uniform(*broker.latency) + broker.delays.get(name, 0)
        moment = math.ceil((broker.loop.time() + delay) / GRAIN)
        if moment not in self._answers:
            self._answers[moment] = []
            broker.loop.call_at(moment * GRAIN, self._answer, moment)
        queue = broker.queue(name)
        self._answers[moment].append((poll, len(queue.ready), queue.in_hand))

    def _answer(self, moment):
        for poll, depth, in_hand in reversed(self._answers.pop(moment)):
            self._in_hand[poll.queue.name] = in_hand
            self._dispatch.done(poll, depth)
