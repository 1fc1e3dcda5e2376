"""`Sources.when_current`, on a virtual clock."""

import asyncio
import random
from functools import partial

import pytest

from qagent.config.model import Queue
from qagent.config.settings.rabbitmq import Endpoint
from qagent.config.syntax.address import Host
from qagent.sources.polling.poller import Sources
from tests.simulation.world.broker import Broker, Connection, Job
from tests.simulation.world.loop import VirtualLoop


class Watcher:
    """Asks, as a lane does, whenever a depth rises from nothing or from unknown."""

    def __init__(self):
        self.loop = VirtualLoop()
        self.broker = Broker(self.loop, random.Random(1))
        self.depths = {}
        self.waits = []  # how long each took, and the depths known at its end
        self.sources = self.call(lambda: Sources(0.25, self.broker.open_source, quiet=True))

    def call(self, function):
        async def on_loop():
            return function()

        return self.loop.run_until_complete(on_loop())

    def run(self, seconds):
        self.loop.run_until_complete(asyncio.sleep(seconds))

    def fill(self, *names):
        for name in names:
            self.broker.queue(name).put(Job(name, 1))

    def watch(self, *names):
        return self.call(lambda: [self._watch(name) for name in names])

    def outage(self, seconds=10):
        self.broker.set_down(True)
        self.run(seconds)
        self.waits.clear()
        self.broker.set_down(False)

    def _watch(self, name):
        def on_reading(reading):
            before, self.depths[name] = self.depths.get(name), reading.depth
            if reading.depth and not before:
                began = self.loop.time()
                self.sources.when_current(
                    lambda: self.waits.append((self.loop.time() - began, dict(self.depths)))
                )

        vhost, _, queue = name.rpartition("/")
        endpoint = Endpoint((Host("broker", 5672),), vhost or "/", "guest", "guest")
        return self.sources.watch(Queue(endpoint, queue), on_reading)

    @property
    def longest(self):
        return max(seconds for seconds, _ in self.waits)

    @property
    def first_seen(self):
        return {name for name, depth in self.waits[0][1].items() if depth}


@pytest.fixture
def watcher():
    made, errors = Watcher(), []
    made.loop.set_exception_handler(lambda _, context: errors.append(context))
    yield made
    made.loop.run_until_complete(made.sources.close())
    made.loop.close()
    assert not errors


def test_with_nothing_awaited_the_call_is_made_at_once(watcher):
    watcher.watch("a")
    watcher.run(1.1)
    called = []
    assert watcher.call(lambda: (watcher.sources.when_current(lambda: called.append(1)), called[0]))


def test_first_readings_are_waited_for_and_no_longer(watcher):
    watcher.fill("a", "de/b")
    watcher.broker.delays["de/b"] = 0.4
    watcher.watch("a", "de/b")
    watcher.run(2)
    assert watcher.first_seen == {"a", "de/b"}
    assert len(watcher.waits) == 2 and watcher.longest < 0.5


def test_loading_a_client_library_does_not_use_up_the_wait(watcher, monkeypatch):
    ask, loading = Connection.ask, [2]

    def ask_once_loaded(*arguments):
        watcher.loop._selector.clock.advance(loading.pop() if loading else 0)
        ask(*arguments)

    monkeypatch.setattr(Connection, "ask", ask_once_loaded)
    watcher.fill("a", "b")
    watcher.broker.delays["a"] = 0.4
    watcher.watch("a", "b")
    watcher.run(2)
    assert watcher.first_seen == {"a", "b"}


def test_a_silent_source_is_waited_for_once(watcher):
    watcher.broker.silent_vhosts.add("de")
    watcher.fill("a")
    watcher.watch("a", "b", "de/c")
    watcher.run(2)
    assert 0.9 < watcher.waits.pop()[0] <= 1
    watcher.fill("b")
    watcher.run(1)
    assert watcher.longest < 0.02


def test_a_watch_that_is_closed_is_not_waited_for(watcher):
    watcher.broker.silent_vhosts.add("de")
    watcher.fill("a")
    _, silent = watcher.watch("a", "de/c")
    watcher.run(0.2)
    watcher.call(silent.close)
    assert watcher.longest < 0.2


def test_queues_that_fill_in_one_tick_are_seen_together(watcher):
    watcher.broker.delays["b"] = 0.05
    watcher.watch("a", "b")
    watcher.run(2.1)
    watcher.fill("a", "b")
    watcher.run(1)
    assert watcher.first_seen == {"a", "b"}


@pytest.mark.parametrize("delay", [0.2, 3600], ids=["slow", "hung"])
def test_a_late_queue_is_waited_for_once_and_again_when_it_is_well(watcher, delay):
    watcher.watch("a", "b", "c", "late")
    watcher.run(2.1)
    watcher.broker.delays["late"] = delay
    watcher.fill("a")
    watcher.run(1)
    assert 0.05 < watcher.waits.pop()[0] <= 0.1
    watcher.fill("b")
    watcher.run(1)
    assert watcher.waits.pop()[0] < 0.02
    watcher.broker.delays["late"] = 0.05
    watcher.run(3600)
    watcher.fill("c", "late")
    watcher.run(1)
    assert "late" in watcher.first_seen


def test_vhosts_come_back_together_whatever_their_backoff(watcher):
    names = {f"v{n}/a" for n in range(8)}
    watcher.broker.backoff = 5
    watcher.fill(*names)
    watcher.watch(*sorted(names))
    for _ in range(3):
        watcher.run(10)
        watcher.outage()
        watcher.run(6)
        assert watcher.first_seen == names and watcher.longest < 0.1


def test_a_source_that_stays_down_is_waited_for_after_one_outage_only(watcher):
    watcher.broker.down_vhosts.add("gone")
    watcher.fill("a", "de/b")
    watcher.watch("a", "de/b", "gone/c")
    for bound in (1, 0.1, 0.1):
        watcher.run(10)
        watcher.outage()
        watcher.run(2)
        assert watcher.first_seen == {"a", "de/b"} and watcher.longest <= bound


def test_another_sources_return_does_not_use_up_the_wait(watcher):
    watcher.broker.backoff = 5
    watcher.fill("de/a", "at/b")
    watcher.watch("other", "de/a", "at/b")
    watcher.run(2)
    watcher.broker.down_vhosts |= {"de", "at"}
    watcher.outage()
    watcher.run(20)
    watcher.broker.down_vhosts.clear()
    watcher.broker.set_down(False)
    watcher.run(6)
    assert watcher.first_seen == {"de/a", "at/b"}


def test_ten_thousand_waiters_are_each_called_once(watcher):
    watcher.watch(*(f"q{n}" for n in range(10_000)))
    called = []
    watcher.call(
        lambda: [watcher.sources.when_current(partial(called.append, n)) for n in range(10_000)]
    )
    assert not called
    watcher.run(1.01)
    assert called == list(range(10_000))
