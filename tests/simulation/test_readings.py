"""Readings that grow old, queues that are found, and work that no lane watches."""

import re

import pytest

from tests.simulation.world.programs import Program
from tests.simulation.world.service import Service
from tests.simulation.world.world import World

REDIS = "[broker]\nurl = redis://localhost\nlayout = laravel\n"
MAIL = "[consumer:mail]\nqueues = mail\nmax = 2\ncommand = work --queue={queues}\n"
TENANTS = "[consumer:tenants]\nqueues = tenant-*, !tenant-test\nmax = 2\ncommand = work {queue}\n"
SLOW = "[agent]\npoll_interval = 2s\n"


def world_of(text):
    world = World(SLOW + text, work=Program(consumer=True))
    world.broker.counts = True
    return world


def lanes(world):
    return [lane["name"] for lane in world.status()["lanes"]]


def test_one_queue_that_stays_unreadable_is_a_problem_that_names_it():
    with world_of(MAIL + MAIL.replace("mail", "sms")) as world:
        world.run(5)
        world.broker.delays["sms"] = 60
        world.run_until(lambda: world.status()["problems"], within=20, step=1)
        status = world.status()
        assert [each.partition(" of ")[0] for each in status["problems"]] == ['queue "sms"']
        assert [(lane["depth"], lane["health"]) for lane in status["lanes"]] == [
            (0, "healthy"),
            (None, "unknown"),
        ]
        del world.broker.delays["sms"]
        world.run_until(lambda: world.status()["state"] == "running", within=60, step=1)


def test_a_source_that_falls_silent_without_saying_so_is_unknown_after_30_s():
    with world_of(MAIL) as world:
        world.run(5)
        (connection,) = world.broker.connections
        connection.ask, ask = lambda poll, urgent: None, connection.ask
        assert 27 <= world.run_until(lambda: world.status("mail")["depth"] is None, step=1) <= 33
        world.run(11)
        assert "no answer for 30s" in world.status()["problems"][0]
        connection.ask = ask
        assert world.drain(world.send("mail")) < 5


def test_a_long_poll_interval_makes_no_reading_unknown():
    with World("[agent]\npoll_interval = 2m\n" + MAIL, work=Program(consumer=True)) as world:
        world.run(400)
        assert (world.status("mail")["depth"], world.said("cannot read")) == (0, [])


def test_a_found_lane_outlasts_its_jobs_and_goes_once_it_has_long_been_empty():
    with world_of(REDIS + TENANTS) as world:
        world.run(5)
        assert lanes(world) == []
        world.send("tenant-test")
        assert world.drain(world.send("tenant-a") + world.send("tenant-b")) < 5
        long_job = world.send("tenant-b", seconds=900)
        world.run(550)
        assert lanes(world) == ["tenant-a", "tenant-b"]
        world.run(100)
        assert lanes(world) == ["tenant-b"]
        world.drain(long_job)
        assert (long_job[0].signalled, world.depth("tenant-test")) == (0, 1)
        assert world.drain(world.send("tenant-a")) < 5


def test_an_outage_that_hides_every_queue_of_a_wildcard_is_a_problem():
    with world_of(REDIS + TENANTS) as world:
        world.run(5)
        world.broker.set_down(True)
        world.run(12)
        assert world.status()["problems"] == ["Redis localhost:6379 database 0: connection refused"]


def test_unwatched_work_is_a_note_and_a_problem_once_it_has_not_moved_for_five_minutes():
    with world_of(REDIS + MAIL) as world:
        jobs = world.send("media", 3)
        world.send("failed")
        world.run(200)
        status = world.status()
        (found,) = status["unwatched"]
        assert (status["state"], found["queue"], found["depth"]) == ("running", "media", 3)
        assert 'in [consumer:mail], write "queues = mail, media"' in found["advice"]
        assert len(status["notes"]) == len(world.said("no lane watches")) == 1

        world.purge(jobs[:1])  # as a worker that is not ours would
        assert 300 <= world.run_until(lambda: world.status()["problems"], step=5) <= 310
        assert (world.status()["unwatched"][0]["problem"], world.status()["notes"]) == (True, [])

        world.configure(SLOW + REDIS + "ignore_queues = failed, media\n" + MAIL)
        world.command("reload")
        world.run(2)
        assert (world.status()["state"], world.status()["unwatched"]) == ("running", [])


def test_work_left_under_another_prefix_is_told_while_the_own_prefix_has_none():
    with world_of(REDIS + MAIL + "[notify]\ncommand = tell\n") as world:
        world.drain(world.send("mail"))
        world.send("mail@new_", 3)
        assert 300 <= world.run_until(lambda: world.status()["problems"], step=5) <= 310
        world.run_until(lambda: world.notices, step=5)
        assert 'write "prefix = new_" in [broker]' in str(world.notices)

        silence = re.search(r'write "(ignore_queues = .*?)"', world.status()["problems"][0])[1]
        world.configure(f"{SLOW}{REDIS}{silence}\n{MAIL}")
        world.command("reload")
        world.send("mail@newer_")
        world.run(5)
        (found,) = world.status()["unwatched"]
        assert (world.status()["state"], '"newer_"' in found["source"]) == ("running", True)


@pytest.mark.parametrize("moving", ["our short jobs", "our long job", "their queue"])
def test_a_neighbours_work_stays_a_note_while_either_prefix_is_worked_on(moving):
    with world_of(REDIS + MAIL) as world:
        theirs = world.send("mail@other_", 5)
        if moving == "our long job":
            world.send("mail", seconds=1000)
        for job in theirs[:2]:
            world.run(280)
            status = world.status()
            assert (status["state"], len(status["notes"])) == ("running", 1)
            if moving == "our short jobs":
                world.drain(world.send("mail"))
            elif moving == "their queue":
                world.purge([job])


def test_the_timers_window_stays_open_for_unwatched_work():
    with World(SLOW + REDIS + MAIL, Service(timer=True), work=Program(consumer=True)) as world:
        world.send("media")
        assert world.run_until(lambda: world.status()["problems"], step=5) <= 310
