"""`priority` and `weight` decide, not the order in which readings happen to arrive."""

from collections import Counter

import pytest

from tests.simulation.world import Program, World

SEEDS = range(6)
LOW_THEN_HIGH = """
    [agent]
    pool_size = 4
    [task:low]
    queues = low
    command = work
    [task:high]
    queues = high
    command = work
    priority = 10
"""
TWO_VHOSTS = """
    [agent]
    pool_size = 4
    [store:A]
    vhost = a
    [store:B]
    vhost = b
    [task:low]
    stores = A
    queues = low
    command = work
    [task:high]
    stores = B
    queues = high
    command = work
    priority = 10
"""
WEIGHTED = "[agent]\npool_size = 10\n" + "".join(
    f"[task:w{weight}]\nqueues = w{weight}\ncommand = work\nweight = {weight}\n"
    for weight in (1, 3, 6)
)

LAYOUTS = {
    "priority": (LOW_THEN_HIGH, ("low", "high"), {"high": 4}),
    "vhosts": (TWO_VHOSTS, ("a/low", "b/high"), {"B/high": 4}),
    "weights": (WEIGHTED, ("w1", "w3", "w6"), {"w6": 6, "w3": 3, "w1": 1}),
}
each_layout = pytest.mark.parametrize(
    ("text", "queues", "slots"), LAYOUTS.values(), ids=list(LAYOUTS)
)


def worlds(text):
    for seed in SEEDS:
        world = World(text, work=Program(), seed=seed)
        world.broker.latency = (0.0003, 0.05)
        yield world


def fill(world, *queues):
    for queue in queues:
        world.send(queue, 100, seconds=100)


def first_starts(world):
    world.run_until(lambda: world.starts)
    world.run(2)
    return Counter(world.starts)


@each_layout
def test_at_the_start(text, queues, slots):
    for world in worlds(text):
        with world:
            fill(world, *queues)
            assert first_starts(world) == slots


@each_layout
def test_when_idle_queues_fill_together(text, queues, slots):
    for world in worlds(text):
        with world:
            world.run(5.2)
            fill(world, *queues)
            assert first_starts(world) == slots


@each_layout
@pytest.mark.parametrize("before", [0, 5], ids=["down-at-first", "lost-later"])
def test_after_a_reconnection(text, queues, slots, before):
    for world in worlds(text):
        with world:
            world.broker.backoff = 5
            if before:
                world.run(before)
            world.broker.set_down(True)
            world.run(20)
            fill(world, *queues)
            world.broker.set_down(False)
            assert first_starts(world) == slots


def test_a_silent_source_delays_the_others_by_a_second_and_only_once():
    with World(TWO_VHOSTS, work=Program(boot=0.01)) as world:
        world.broker.silent_vhosts.add("b")
        (first,) = world.send("a/low")
        world.run(10)
        (later,) = world.send("a/low")
        world.run(10)
        assert first.taken < 1.1
        assert later.taken - later.sent < 0.3
