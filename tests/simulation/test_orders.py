"""Pauses and settings that end by themselves, and the `max` of a lane."""

import pytest

from qagent.service.control.protocol import Refused
from tests.simulation.world.programs import Program
from tests.simulation.world.service import Service
from tests.simulation.world.world import EPOCH, World

TASKS = "[agent]\npool_size = 20\n[task:t]\nqueues = mail, sync\ncommand = work\nmax = 4\n"
CONSUMER = "[agent]\npool_size = 20\n[consumer:mail]\nqueues = mail\ncommand = work\n"


def paused(world):
    return {lane["name"] for lane in world.status()["lanes"] if lane["paused"]}


def most_at_once(world, lane, seconds):
    return max(world.run(0.5) or len(world.processes(lane)) for _ in range(2 * seconds))


@pytest.mark.parametrize("timer", [False, True])
def test_a_pause_ends_on_time_through_restarts_and_windows(timer):
    with World(TASKS, Service(timer=timer), work=Program()) as world:
        until = world.command("pause", "mail", duration=300)["until"]
        assert until == pytest.approx(EPOCH + world.now + 300, abs=0.1)
        assert [rule["until"] for rule in world.status()["pauses"]] == [until]
        assert "paused until 2027-01-1" in world.status("mail")["reason"]
        [job] = world.send("mail")
        world.run(100)
        world.stop()
        world.start(Service(timer=timer))
        world.drain([job])
        assert 0 <= EPOCH + job.taken - until < 3
        assert bool(world.runner.exit_codes) == timer
        assert world.status()["pauses"] == []
        assert len(world.said("is over")) - len(world.said("window is over")) == 1


def test_the_end_of_a_pause_lifts_no_other():
    with World(TASKS, work=Program()) as world:
        world.command("pause", "sync")
        world.command("pause", "mail", duration=60)
        warnings = world.command("pause", duration=20)["warnings"]
        assert [each.split()[3] for each in warnings] == ["mail", "sync"]
        world.run(30)
        assert paused(world) == {"mail", "sync"}
        world.run(35)
        assert paused(world) == {"sync"}


def test_a_timed_pause_can_be_prolonged_often_and_lifted_early_in_part_or_whole():
    with World("[store:DE]\n" + TASKS, work=Program()) as world:
        for _ in range(60):
            pause_id = world.command("pause", duration=3600)["id"]
            world.run(0.1)
        world.command("resume", "mail")
        assert paused(world) == {"DE/sync"}
        world.command("pause", "DE/mail", duration=3600)
        world.command("resume", pause_id=pause_id)
        assert paused(world) == {"DE/mail"}
        world.command("resume", "mail")
        assert world.status()["pauses"] == []


def test_too_many_timed_pauses_are_refused():
    with World(TASKS, work=Program()) as world, pytest.raises(Refused, match="more than 50"):
        for number in range(51):
            world.command("pause", duration=1000 - number, pause_id=f"{number:08x}")


def test_a_pause_that_was_left_behind_is_told():
    notify = "[notify]\ncommand = true\n"
    with World(TASKS + notify, work=Program()) as world:
        pause_id = world.command("pause", "mail", during="migrate")["id"]  # by no process
        world.run_until(lambda: world.notices, step=1)
        assert f"qagent resume --id {pause_id}" in str(world.notices[0])
        assert (world.status()["state"], paused(world)) == ("degraded", {"mail"})


@pytest.mark.parametrize(
    ("text", "consumer"),
    [(TASKS, False), (CONSUMER + "processes = 4", True), (CONSUMER + "min = 2\nmax = 4", True)],
    ids=["task", "fixed", "autoscaled"],
)
def test_a_lower_max_cuts_no_job_and_ends_on_time(text, consumer):
    with World(text, work=Program(consumer=consumer)) as world:
        world.send("mail", 200, seconds=5)
        world.run_until(lambda: world.working("mail") == 4)
        world.command("set", settings={"mail.max": "1"}, duration=60)
        assert world.status()["set_until"] == {"mail.max": pytest.approx(EPOCH + world.now + 60)}
        world.run(8)
        assert most_at_once(world, "mail", 50) == 1
        assert world.status()["state"] == "running"
        assert world.run_until(lambda: world.working("mail") == 4) < 10
        assert (world.status()["set"], world.cuts) == ({}, [])


def test_the_last_max_that_matches_decides_also_for_lanes_that_come_later():
    text = "[store:DE]\n" + TASKS.replace("mail, sync", "Publish.a, sync")
    with World(text, Service(timer=True), work=Program()) as world:
        world.command("set", settings={"DE/*.max": "2", "Publish.a.max": "6"})
        world.configure(text.replace("sync", "sync, late"))
        world.run(130)
        for queue in ("Publish.a", "sync", "late"):
            world.send(queue, 50, seconds=20)
        world.run(15)
        assert [world.working(f"DE/{x}") for x in ("Publish.a", "sync", "late")] == [6, 2, 2]


def test_a_timed_value_outlives_windows_and_gives_way_to_the_one_before():
    with World(TASKS, Service(timer=True), work=Program()) as world:
        world.command("set", settings={"pool_size": "7"})
        world.command("set", settings={"pool_size": "9"}, duration=200)
        world.run(190)
        assert world.runner.exit_codes and world.status()["pool"]["size"] == 9
        world.run(15)
        assert world.status()["pool"]["size"] == 7
        world.command("set", settings={"pool_size": "9"}, duration=200)
        world.command("reload")
        assert world.status()["pool"]["size"] == 20


def test_a_value_that_depended_on_a_timed_one_goes_with_it():
    with World(TASKS, work=Program()) as world:
        world.command("set", settings={"fleet_size": "3"}, duration=10)
        world.command("set", settings={"fleet_member": "2"})
        world.run(12)
        assert world.status()["set"] == {}
        assert world.said("dropped what was set earlier")


def test_a_max_that_cannot_be_had_is_named():
    with World(CONSUMER + "processes = 2", work=Program(consumer=True)) as world:
        for settings, fault in (
            ({"mial.max": "1"}, 'did you mean "mail"'),
            ({"mail.max": "0"}, "qagent pause"),
            ({"mail.max": "few"}, "mail.max: use a whole number"),
            ({"max": "1"}, "names no lane"),
            ({"mail.min": "1"}, "change it in the file"),
            ({"*" * stars + ".max": "1" for stars in range(1, 101)}, "at most 100 values"),
        ):
            with pytest.raises(Refused, match=fault):
                world.command("set", settings={"pool_size": "3", **settings})
        assert world.status()["set"] == {}
        [warning] = world.command("set", settings={"mail.max": "5"})["warnings"]
        assert "processes: mail" in warning
        world.send("mail", 50, seconds=5)
        assert most_at_once(world, "mail", 10) == 2


def test_a_max_for_all_lanes_lets_no_schedule_overlap_and_a_timed_pause_holds_its_runs():
    with World("[schedule:job]\ncron = * * * * *\ncommand = job", job=Program(boot=200)) as world:
        world.command("set", settings={"*.max": "3"})
        world.command("pause", duration=150)
        world.run(145)
        assert not world.starts
        world.run(170)
        assert (world.starts["job"], world.most_at_once) == (1, 1)
