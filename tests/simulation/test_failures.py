"""One worker's trouble is that worker's. Most of these compare with a plain supervisor."""

import pytest

from tests.simulation.world import PlainSupervisor, Program, World

TASKS = "[task:work]\nqueues = jobs\ncommand = work\n"
POOL = "[consumer:jobs]\nqueues = jobs\ncommand = work\nprocesses = 5\n"
KINDS = {
    "tasks": (TASKS, {}),
    "consumers": (POOL, {"consumer": True}),
    "consumers with events": (POOL, {"consumer": True, "reports": True}),
}
each_kind = pytest.mark.parametrize(("text", "traits"), KINDS.values(), ids=KINDS)


def beside_a_supervisor(text, story, **traits):
    """What `story` returns under qagent, and under a plain supervisor."""
    results = []
    for runner in (None, PlainSupervisor()):
        with World(text, runner, work=Program(**traits)) as world:
            results.append(story(world))
    return results


@each_kind
@pytest.mark.parametrize("place", [0, 20])
@pytest.mark.parametrize("fails_after", [0.01, 0.2])
def test_a_poison_message_does_not_hold_up_the_others(text, traits, place, fails_after):
    def story(world):
        good = world.send("jobs", place, seconds=0.2)
        world.send("jobs", seconds=fails_after, fails="poison")
        return world.drain(good + world.send("jobs", 999 - place, seconds=0.2))

    ours, theirs = beside_a_supervisor(text, story, boot=0.05, **traits)
    assert ours < 1.1 * theirs


@pytest.mark.parametrize("poisons", [1, 2])
def test_a_failing_lane_gets_past_poison_in_a_pool_that_others_keep_full(poisons):
    text = f"[agent]\npool_size = 6\n{TASKS}[task:bulk]\nqueues = bulk\ncommand = work\n"
    with World(text, work=Program()) as world:
        for number in range(2000):
            world.send("bulk", seconds=3 + number % 7 / 3)
        world.run(10)
        world.send("jobs", poisons, seconds=0.05, fails="poison")
        good = world.send("jobs", 5)
        world.drain(good, within=600 if poisons == 1 else 2000)
        assert world.done("bulk") > 0.8 * 6 * world.now / 4.1 or not world.depth("bulk")


@each_kind
def test_one_bad_job_in_ten_slows_nothing(text, traits):
    def story(world):
        for _ in range(50):
            world.send("jobs", seconds=0.2, fails="once")
            world.send("jobs", 9, seconds=0.2)
        return world.drain(world.jobs)

    ours, theirs = beside_a_supervisor(text, story, **traits)
    assert ours < 1.03 * theirs + 0.5


@each_kind
@pytest.mark.parametrize("outage", [0.5, 5, 60])
def test_an_outage_costs_little_more_than_it_lasts(text, traits, outage):
    with World(text, work=Program(**traits)) as world:
        world.send("jobs", 5000, seconds=0.2)
        world.run(15)
        world.change("work", broken=1)
        world.run(outage)
        world.change("work", broken=None)
        done = world.done()
        assert world.run_until(lambda: world.done() >= done + 10) < 1.2 + outage / 10
        assert len(world.processes("jobs")) == 5


@pytest.mark.parametrize("code", [1, 139])
def test_consumers_that_fail_together_are_back_at_once(code):
    with World(POOL, work=Program(consumer=True)) as world:
        world.run(35)
        world.crash("jobs", code)
        assert world.run_until(lambda: world.working("jobs") == 5) < 0.3
        assert len(world.said("failed: ended with exit code")) == 5
        assert world.status()["state"] == "running"


def test_a_standing_consumer_keeps_its_slot_while_it_backs_off():
    text = TASKS + "[consumer:clock]\ncommand = tick\nprocesses = 1"
    with World(text, work=Program(), tick=Program(consumer=True)) as world:
        world.send("jobs", 50, seconds=100)
        world.run(4)
        world.crash("clock")
        assert world.run_until(lambda: world.working("clock")) < 1.2
        assert len(world.processes("jobs")) == 4


@pytest.mark.parametrize("code", [0, 12, 137])
def test_workers_that_recycle_themselves_do_as_much_as_under_a_supervisor(code):
    text = "[agent]\npool_size = 8\n" + POOL.replace("5", "8") + "healthy_after = 1s"

    def story(world):
        world.send("jobs", 5000, seconds=0.2)
        world.run(60)
        return world.done()

    ours, theirs = beside_a_supervisor(text, story, consumer=True, lifetime=5, recycle_code=code)
    assert ours > 0.99 * theirs


def test_frequent_failures_degrade_status_although_the_lane_works():
    with World(POOL, work=Program(consumer=True, lifetime=12, recycle_code=12)) as world:
        world.run(55)
        assert world.status()["problems"] == [
            "jobs has had 4 failures within 60s; last: exit code 12"
        ]
        assert world.working("jobs") == 5


@each_kind
@pytest.mark.parametrize("worked_before", [False, True])
def test_a_command_that_always_fails_is_started_rarely(text, traits, worked_before):
    def story(world):
        world.send("jobs", 1000, seconds=0.2)
        if worked_before:
            world.run(12)
        world.change("work", broken=1)
        world.starts.clear()
        world.run(60)
        return world.starts["jobs"]

    ours, theirs = beside_a_supervisor(text, story, boot=0.02, **traits)
    assert 5 < ours < theirs / 10


def test_many_failing_lanes_leave_a_healthy_one_its_speed():
    def time_taken(broken):
        queues = ", ".join(f"q{n}" for n in range(broken + 1))
        text = f"{TASKS}[task:ill]\nqueues = {queues}\ncommand = ill\npriority = 5"
        with World(text, work=Program(), ill=Program(broken=1)) as world:
            for n in range(broken):
                world.send(f"q{n}", 50)
            world.run(60)
            return world.drain(world.send("jobs", 400, seconds=1))

    assert time_taken(broken=10) < 1.15 * time_taken(broken=0)
