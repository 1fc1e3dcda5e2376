"""Replacing workers while they work."""

import pytest

from tests.simulation.world import Program, World

POOL = "[consumer:jobs]\nqueues = jobs\ncommand = {}\nprocesses = 4\n"
SCALED = """
    [consumer:jobs]
    queues = jobs
    command = {}
    max = 4
    priority = 1

    [task:t]
    queues = t
    command = task
"""


def releases(**new):
    old = Program(consumer=True, boot=3)
    return {"old": old, "new": Program(consumer=True, boot=3, **new), "task": Program()}


def running(world, command):
    return sum(each.program is world.programs[command] for each in world.processes("jobs"))


def fewest_at_work(world, seconds):
    fewest, ends = 99, world.now + seconds
    while world.now < ends:
        world.run(0.05)
        fewest = min(fewest, world.working("jobs"))
        assert len(world.processes("jobs")) <= 4
    return fewest


@pytest.mark.parametrize("text", [POOL, SCALED], ids=["fixed", "autoscaled beside tasks"])
@pytest.mark.parametrize("reports", [False, True])
@pytest.mark.parametrize("how", ["restart", "reload"])
def test_a_rolling_deploy_of_four_keeps_three_at_work(text, reports, how):
    with World(text.format("old"), **releases(reports=reports)) as world:
        world.send("jobs", 1000, seconds=1)
        world.run_until(lambda: world.working("jobs") == 4)
        world.send("t", 1000, seconds=1)
        world.run(1)
        before = set(world.processes("jobs"))
        if how == "reload":
            world.configure(text.format("new"))
            world.command("reload")
        else:
            world.programs["old"] = world.programs["new"]
            world.command("restart", "jobs", rolling=True)
        assert fewest_at_work(world, 18 if reports else 50) == 3
        assert not before & set(world.processes("jobs"))
        assert not world.command("workers")["rollouts"]
        assert not world.cuts


@pytest.mark.parametrize("fault", [{"broken": 1}, {"lifetime": 5, "recycle_code": 1}])
def test_a_reload_to_a_command_that_fails_keeps_the_other_workers(fault):
    with World(POOL.format("old"), **releases(**fault)) as world:
        world.send("jobs", 5000, seconds=1)
        world.run(15)
        world.configure(POOL.format("new"))
        world.command("reload")
        assert fewest_at_work(world, 100) == 3
        for _ in range(3):
            world.command("restart", rolling=True)
            world.run(20)
        assert running(world, "old") == 3
        assert world.status()["problems"] == [
            "jobs keeps its old workers, because new ones fail: exit code 1"
        ]
        world.change("new", broken=None, lifetime=None)
        world.run_until(lambda: running(world, "new") == 4, within=90)


def test_taking_a_bad_reload_back_leaves_the_old_workers_alone():
    with World(POOL.format("old"), **releases(broken=1)) as world:
        world.run(15)
        for command in ("new", "old"):
            world.configure(POOL.format(command))
            world.command("reload")
            world.run(30)
        assert sorted(each.started < 1 for each in world.processes("jobs")) == [False, *[True] * 3]
        assert world.status()["state"] == "running"


def test_a_worker_that_never_stops_degrades_status_and_kill_after_replaces_it():
    with World(POOL.format("old"), old=Program(consumer=True, on_stop="ignore")) as world:
        world.run(15)
        world.command("restart")
        world.run(32)
        assert "still draining after its stop_timeout of 30s" in world.status()["problems"][0]
        assert world.starts["jobs"] == 4
        world.command("restart", kill_after=5)
        world.run(6)
        assert (world.starts["jobs"], world.working("jobs")) == (8, 4)
        assert world.status()["state"] == "running"


def test_a_job_that_kill_after_cuts_short_is_logged_and_counted():
    with World(POOL.format("old"), old=Program(consumer=True, reports=True)) as world:
        world.send("jobs", seconds=100)
        world.run(1)
        world.command("restart", kill_after=5)
        world.run(6)
        assert len(world.cuts) == len(world.said("gets SIGKILL")) == 1
        assert world.status("jobs")["cut_short"] == 1


def test_a_lane_that_is_removed_and_added_again_stays_within_its_size():
    with World(POOL.format("old"), **releases()) as world:
        world.send("jobs", 20, seconds=20)
        world.run(5)
        for text in ("", POOL.format("old")):
            world.configure("[agent]\npool_size = 10\n" + text)
            world.command("reload")
        world.drain(world.jobs)
        assert world.most_at_once == 4


def test_a_restart_ends_a_backoff():
    with World(POOL.format("new"), **releases(broken=1)) as world:
        world.run(100)
        world.run_until(lambda: not world.processes("jobs"))
        world.change("new", broken=None)
        world.command("restart")
        assert world.run_until(lambda: world.working("jobs") == 4) < 3.1
