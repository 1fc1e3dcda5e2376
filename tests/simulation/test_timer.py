"""Runs that the timer starts."""

import pytest

from tests.simulation.world import Program, World
from tests.simulation.world.service import Service

TASK = "[task:mail]\nqueues = mail\ncommand = work\n"
CLOCK = "[consumer:clock]\ncommand = work\nprocesses = 1\n"
CONSUMERS = """
    [consumer:clock]
    command = work
    processes = 1

    [consumer:export]
    queues = export
    command = work
    processes = 1
    stop_timeout = 1h
"""


def test_a_standing_consumer_stays_up_beside_a_long_job():
    with World(CONSUMERS, Service(timer=True), work=Program(consumer=True)) as world:
        world.send("export", seconds=150)
        world.run(1)
        down = 0
        while world.now < 160:
            world.run(1)
            down += not world.working("clock")
        assert down == 0


def test_a_job_longer_than_shutdown_timeout_is_not_touched():
    with World(CONSUMERS, Service(timer=True), work=Program(consumer=True)) as world:
        (job,) = world.send("export", seconds=420)
        world.run(425)
        assert not world.cuts
        assert job.done


def timed(text, **traits):
    return World(text, Service(timer=True), work=Program(**traits))


def edit(world, text):
    """Unlike `configure`, this takes a broken file too."""
    (world.directory / "qagent.ini").write_text(text)


def test_idle_windows_follow_each_other_with_one_report_each():
    with timed(TASK) as world:
        world.run(185)
        assert world.runner.exit_codes == [0, 0, 0]
        assert len(world.said("statistics after")) == 3


def test_a_window_ends_soon_after_the_job_that_kept_it_open():
    with timed(TASK) as world:
        world.drain(world.send("mail", seconds=70))
        assert not world.runner.exit_codes
        assert world.run_until(lambda: world.runner.exit_codes) < 3


def test_a_consumer_that_scales_to_zero_finishes_its_job_and_then_the_window_ends():
    text = "[consumer:mail]\nqueues = mail\ncommand = work\nmin = 0\nmax = 2"
    with timed(text, consumer=True) as world:
        world.drain(world.send("mail", seconds=420))
        assert not world.cuts and not world.runner.exit_codes
        world.run_until(lambda: world.runner.exit_codes)


@pytest.mark.parametrize("traits", [{"lifetime": 7}, {"broken": 1}])
def test_a_window_does_not_end_between_two_workers_of_a_standing_consumer(traits):
    with timed(CLOCK, consumer=True, **traits) as world:
        world.run(600)
        assert not world.runner.exit_codes


def test_a_paused_consumer_keeps_no_window_open():
    with timed(CLOCK, consumer=True) as world:
        world.command("pause")
        assert world.run_until(lambda: world.runner.exit_codes) < 61


def test_a_run_that_goes_on_logs_its_statistics_and_nothing_else():
    with timed("[agent]\nstats_interval = 0\n" + CLOCK, consumer=True) as world:
        world.run(5)
        before = len(world.timeline)
        world.run(300)
        assert len(world.timeline) - before == len(world.said("statistics after")) == 5


def test_a_timer_runtime_of_zero_does_not_flood_the_log():
    with timed("[agent]\ntimer_runtime = 0\n" + CLOCK, consumer=True) as world:
        world.run(10)
        assert len(world.said("statistics after")) <= 11


def test_an_edit_takes_effect_and_what_was_set_stays():
    with timed(CLOCK, consumer=True) as world:
        world.command("set", settings={"pool_size": "7"})
        world.configure(CLOCK.replace("= 1", "= 2"))
        assert world.run_until(lambda: world.working("clock") == 2) < 61
        world.run(300)
        assert (world.status()["pool"]["size"], world.starts["clock"]) == (7, 2)
        assert len(world.said("reloaded")) == 1


def test_what_was_set_gives_way_to_a_file_that_it_does_not_suit():
    with timed(CLOCK, consumer=True) as world:
        world.command("set", settings={"pool_size": "1"})
        world.configure(CLOCK.replace("= 1", "= 3"))
        world.run(200)
        assert (world.working("clock"), world.status()["set"]) == (3, {})
        assert len(world.said("dropped what was set")) == 1


def test_a_key_that_needs_a_restart_is_named_once():
    with timed(CLOCK, consumer=True) as world:
        world.run(1)
        world.configure(CLOCK + "[metrics]\nmessages = no")
        world.run(300)
        assert len(world.said("restart the agent to apply metrics.messages")) == 1
        assert "metrics.messages" in world.status()["notes"][0]


@pytest.mark.parametrize("standing", ["", CLOCK.replace("work", "tick")])
def test_a_broken_file_is_reported_once_and_the_old_settings_go_on_working(standing):
    programs = {"work": Program(), "tick": Program(consumer=True)}
    with World(standing + TASK, Service(timer=True), **programs) as world:
        world.run(1)
        edit(world, standing + TASK + "batchsize = 5")
        world.run(300)
        assert world.drain(world.send("mail")) < 3
        assert len(world.said("did you mean")) == 1
        assert "did you mean" in world.status()["notes"][0]

        edit(world, standing + TASK)
        world.run(70)
        assert not world.status()["notes"]
        assert bool(world.runner.exit_codes) == (not standing)
