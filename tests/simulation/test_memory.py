"""Forecasts that turn out wrong."""

import pytest

from tests.simulation.world import MIB, Program, World

BUFFER = 750 * MIB
TASKS = "[task:work]\nqueues = a\ncommand = work\nmax = 20\n"
CONSUMERS = "[consumer:a]\nqueues = a\ncommand = work\nprocesses = 20\n"
either_kind = pytest.mark.parametrize("lane", [TASKS, CONSUMERS], ids=["tasks", "consumers"])


def host(lane, headroom=1100, buffer=750, memory="", **program):
    text = f"[agent]\npool_size = 20\n[memory]\nfree_buffer = {buffer}M\n{memory}\n{lane}"
    work = Program(consumer="[consumer:a]" in lane, **program)
    return World(text, memory=(buffer + headroom) * MIB, work=work)


def surprise(world, number=20, seconds=3, **job):
    """Jobs of 300M for a lane that has only seen 20M."""
    world.drain(world.send("a", 40, seconds=1))
    world.run(15)
    return world.send("a", number, seconds=seconds, **{"memory": 280 * MIB, "ramp": 1} | job)


@pytest.mark.parametrize(("buffer", "ramp"), [(250, 1), (250, 3), (750, 0.3), (750, 1)])
@either_kind
def test_jobs_far_larger_than_expected_each_end_once(lane, buffer, ramp):
    with host(lane, buffer=buffer) as world:
        jobs = surprise(world, ramp=ramp)
        world.run(2)
        told = world.status("a")
        assert told["held"] > 10 and told["waiting_for"] == "memory"
        assert "has been held for" in told["reason"]
        assert world.drain(jobs) < 20 * 3
        assert not world.cuts
        assert world.kernel.most_used < (1100 + 0.75 * buffer) * MIB
        assert len(world.said("is held: it uses")) == len(world.said("goes on after"))


def test_without_holding_the_same_jobs_are_killed():
    with host(TASKS, memory="max_hold = 0") as world:
        world.drain(surprise(world))
        assert world.cuts and not world.said("is held")


def test_nothing_is_held_while_there_is_room():
    with host(TASKS, headroom=30_000) as world:
        assert world.drain(surprise(world)) < 4
        assert not world.said("is held")


def test_a_held_worker_does_not_run_into_its_timeout():
    with host(TASKS + "timeout = 5s") as world:
        assert world.drain(surprise(world)) > 15
        assert not world.cuts


def test_jobs_that_together_outlast_max_hold_are_still_not_killed():
    with host(TASKS) as world:
        jobs = surprise(world, seconds=30)
        world.run(70)
        assert world.status()["problems"][0].startswith("a is past max_hold")
        world.drain(jobs)
        assert not world.cuts


@pytest.mark.parametrize(("size", "kills"), [(650, 0), (1000, 1)])
def test_a_worker_that_waits_for_a_held_one_waits_for_max_hold_at_most(size, kills):
    with host(TASKS, memory="max_hold = 20s") as world:
        (waiter,) = surprise(world, 1, memory=900 * MIB)
        world.run(2)
        (waiter.waits_for,) = world.send("a", seconds=2, memory=size * MIB, ramp=1)
        world.run(10)
        assert world.status("a")["held"] == 1
        world.run(15)
        assert len(world.cuts) == kills
        assert kills or waiter.done
        assert not world.kernel.oom_kills


@pytest.mark.parametrize("order", ["stop", "restart", "reload", "pause"])
@either_kind
def test_an_order_during_a_hold_cuts_no_job(lane, order):
    with host(lane) as world:
        jobs = surprise(world, seconds=1.5)
        world.run(2)
        assert world.status("a")["held"]
        taken = [job for job in jobs if job.taken]
        if order == "stop":
            world.stop()
        else:
            world.configure((world.directory / "qagent.ini").read_text() + "env = NEW=1")
            world.command(order)
        world.drain(taken)
        assert not world.cuts


def test_a_runaway_teaches_nothing():
    text = CONSUMERS.replace("20", "1") + "[task:t]\nqueues = b\ncommand = task\n"
    programs = {"work": Program(consumer=True, memory=3 * MIB, acks_early=True), "task": Program()}
    with World(text, memory=2000 * MIB, **programs) as world:
        world.drain(world.send("b", 10, seconds=1))
        before = world.drain(world.send("b", 50, seconds=1))
        world.send("a", seconds=100, memory=5000 * MIB, ramp=100)
        world.run_until(lambda: world.cuts)
        assert world.run_until(lambda: world.working("a")) < 1
        assert not world.kernel.oom_kills and world.said("the host has run out")
        assert world.drain(world.send("b", 50, seconds=1)) < 1.1 * before
        assert world.status("a")["memory_peak"] < 4 * MIB


def test_a_consumer_that_exits_soon_after_a_large_job_teaches_its_size():
    """As with Laravel's --memory. Its size is small again, or gone, when the exit is seen."""
    with host(CONSUMERS.replace("20", "1"), lifetime=26) as world:
        world.run(22)
        assert world.status("a")["memory_peak"] == 20 * MIB
        world.drain(world.send("a", seconds=2, memory=280 * MIB, ramp=1))
        world.run(4)
        assert world.status("a")["memory_peak"] == 300 * MIB


def test_a_leak_is_replaced_between_jobs_before_it_exhausts_the_host():
    with host(CONSUMERS.replace("20", "3"), headroom=500, buffer=250, leak=MIB) as world:
        world.stream("a", 5, lasting=500)
        world.run(510)
        assert world.done() == len(world.jobs) and not world.cuts
        assert world.said("has grown steadily")


def test_unmeasured_sections_widen_as_their_workers_stay_small():
    text = "[agent]\npool_size = 8\n[memory]\nfree_buffer = 750M\n"
    text += "".join(f"[task:{each}]\nqueues = {each}\ncommand = work\n" for each in "abcd")
    with World(text, memory=BUFFER + 900 * MIB, work=Program(memory=2 * MIB)) as world:
        for queue in "abcd":
            world.send(queue, 10, seconds=15)
        assert world.run_until(lambda: len(world.kernel.processes) == 8) < 10


@pytest.mark.parametrize("delay", [0, 2, 8])
def test_unmeasured_workers_that_grow_late_all_finish(delay):
    with host(TASKS, headroom=1024) as world:
        world.drain(world.send("a", 30, seconds=delay + 2, memory=280 * MIB, ramp=1, delay=delay))
        assert not world.cuts
        assert world.kernel.most_used < (1024 + (300 if delay > 3 else 0)) * MIB


def test_unmeasured_standing_consumers_all_start_at_once():
    with host(CONSUMERS, headroom=600) as world:
        assert world.run_until(lambda: world.working("a") == 20) < 1


def test_a_small_host_works_with_the_defaults():
    with World(TASKS, memory=1024 * MIB, work=Program(memory=60 * MIB)) as world:
        world.kernel.others = 324 * MIB
        assert world.drain(world.send("a", 50, seconds=1)) < 14


def test_one_large_job_slows_nothing_once_it_has_ended():
    text = """
        [agent]
        pool_size = 10
        [memory]
        free_buffer = 750M
        [task:work]
        queues = a, b
        command = work
    """
    with World(text, memory=BUFFER + 1100 * MIB, work=Program()) as world:
        world.drain(world.send("a", 20, seconds=1))
        before = world.drain(world.send("a", 50, seconds=1) + world.send("b", 50, seconds=1))
        world.drain(world.send("a", seconds=2, memory=880 * MIB))
        after = world.drain(world.send("a", 50, seconds=1) + world.send("b", 50, seconds=1))
        assert after < 1.1 * before, (before, after)


def test_a_small_worker_is_replaced_after_a_spike_in_another_lane():
    text = """
        [memory]
        free_buffer = 750M
        [consumer:images]
        queues = images
        command = resize
        processes = 3
        memory = 10M
        [consumer:clock]
        command = tick
        processes = 1
        memory = 1M
    """
    programs = {
        "resize": Program(consumer=True, memory=3 * MIB),
        "tick": Program(consumer=True, memory=300 << 10),
    }
    with World(text, memory=BUFFER + 900 * MIB, **programs) as world:
        world.run(15)
        world.drain(world.send("images", seconds=2, memory=400 * MIB))
        world.crash("clock", code=0)
        world.run(2)
        assert world.working("clock") == 1, world.status()["state"]
