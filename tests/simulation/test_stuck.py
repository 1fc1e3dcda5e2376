"""Work that waits while workers take none of it."""

import pytest

from tests.simulation.world import Program, World

POOL = "[consumer:jobs]\nqueues = jobs\ncommand = work\nprocesses = 2\n"
TASKS = "[task:work]\nqueues = jobs\ncommand = work\n"


@pytest.mark.parametrize("arrivals", [0.001, 10])
@pytest.mark.parametrize("text", [POOL, TASKS], ids=["consumers", "tasks"])
def test_silent_workers_that_take_nothing_are_stuck_and_degrade_after_ten_minutes(text, arrivals):
    with World(text, work=Program(consumer=text is POOL, hung=True)) as world:
        world.send("jobs", 50)
        world.stream("jobs", arrivals, lasting=40)
        world.run(25)
        assert world.status("jobs")["waiting_for"] != "stuck"
        world.run(10)
        assert world.status("jobs")["waiting_for"] == "stuck"
        assert world.status()["state"] == "running"
        world.run(570)
        assert world.status()["problems"][0].startswith("jobs is stuck: nothing taken in 10")
        assert len(world.said("jobs makes no progress")) == 1
        world.change("work", hung=False)
        world.run(1)
        assert world.status()["state"] == "running"


def test_workers_that_say_they_are_idle_degrade_status_at_once():
    with World(POOL, work=Program(consumer=True, hung=True, reports=True)) as world:
        world.send("jobs", 50)
        world.run(32)
        assert "idle by their own account" in world.status()["problems"][0]


@pytest.mark.parametrize("on_stop", ["finish", "ignore"])
@pytest.mark.parametrize("text", [POOL, TASKS], ids=["consumers", "tasks"])
def test_stuck_after_replaces_them(text, on_stop):
    text += "stuck_after = 20s\nstop_timeout = 5s"
    hung = Program(consumer="consumer" in text, hung=True, on_stop=on_stop)
    with World(text, work=hung) as world:
        jobs = world.send("jobs", 50)
        world.run(1)
        world.programs["work"] = Program(consumer=hung.consumer)
        assert 19 < world.drain(jobs) < 30
        assert world.said("took nothing in 20s, and gets SIGTERM")


@pytest.mark.parametrize("arrivals", [3, 30, 300])
@pytest.mark.parametrize("text", [POOL, TASKS], ids=["consumers", "tasks"])
def test_a_lane_that_cannot_keep_up_is_neither_stuck_nor_slowed(text, arrivals):
    with World(text + "stuck_after = 40s", work=Program(consumer=text is POOL)) as world:
        world.stream("jobs", arrivals, lasting=90, seconds=2)
        world.run(90)
        assert world.done() > 0.93 * 90 / 2.1 * (2 if text is POOL else 5)
        assert not world.said("no progress") + world.said("slowed") + world.cuts


def test_jobs_that_are_always_long_are_warned_of_once():
    with World(POOL, work=Program(consumer=True)) as world:
        world.send("jobs", 50, seconds=100)
        world.run(1000)
        assert len(world.said("no progress")) == 1
        assert world.status()["state"] == "running"


@pytest.mark.parametrize(
    ("boot", "arrivals", "most"), [(0.02, 10, 150), (1.2, 0.001, 60), (1.2, 10, 70)]
)
@pytest.mark.parametrize("text", [POOL, TASKS], ids=["consumers", "tasks"])
def test_clean_exits_that_take_nothing_are_slowed_and_named(text, boot, arrivals, most):
    with World(text, work=Program(consumer=text is POOL, boot=boot, futile=True)) as world:
        jobs = world.send("jobs", 50)
        world.stream("jobs", arrivals, lasting=100)
        world.run(45)
        assert world.starts["jobs"] < most
        assert world.said("consume nothing")
        assert "its workers keep exiting" in world.status()["problems"][0]
        assert (world.status("jobs")["rate"] or 0) < 0.2
        assert not world.said("pool too small")
        world.change("work", futile=False)
        assert world.drain(jobs) < 4 + 50 * (boot + 0.1) / 2
