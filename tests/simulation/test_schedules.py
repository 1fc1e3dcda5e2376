"""Schedules: slots, memory, overlaps, stops, the timer, fleets, and being told."""

import json
import shutil
from pathlib import Path

import pytest

from qagent.service.control.protocol import Refused
from tests.simulation.world import MIB, Program, World
from tests.simulation.world.service import Service

FIXTURES = Path(__file__).parents[1] / "fixtures"
NOTIFY = "[notify]\ncommand = page\n"
MAIL = "[consumer:mail]\nqueues = mail\ncommand = work\nmin = 0\nmax = 8\n"


def schedule(cron="* * * * *", name="tick", **keys):
    keys = {"cron": cron, "timezone": "UTC", "command": f"job {name}", **keys}
    return f"[schedule:{name}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


def starts(world, lane="tick"):
    """In seconds since 08:00."""
    return [at for at, text in world.timeline if f"* {lane} pid" in text and "starts" in text]


def minutes(world, lane="tick"):
    return [int(at // 60) for at in starts(world, lane)]


def stop_for(world, seconds):
    world.stop()
    world.run(seconds)
    world.start(Service())


def test_a_run_starts_on_its_minute_while_the_pool_is_full_of_long_jobs():
    text = "[agent]\npool_size = 3\n" + MAIL + schedule()
    with World(text, job=Program(lasts=1), work=Program(consumer=True)) as world:
        world.send("mail", 10, seconds=1000)
        world.run(190)
        assert minutes(world) == [1, 2, 3]
        assert all(0 < at % 60 < 2 for at in starts(world))
        assert (world.working("mail"), world.cuts) == (3, [])
        assert world.status()["pool"]["in_use"] == 3


def test_twenty_runs_that_are_due_together_all_happen_in_their_own_slots():
    text = "".join(schedule("1 8 * * *", f"job{n}") for n in range(20))
    with World(text, job=Program(lasts=1800)) as world:
        world.run(70)
        assert world.status("job19")["waiting_for"] == "schedule_slot"
        assert not world.status()["pool"]["too_small"]
        world.change("job", lasts=5)
        world.epoch += 7200  # past catch_up, which is no limit on a wait for room
        world.run(1830)
        assert (sorted(world.starts.values()), world.most_at_once) == ([1] * 20, 4)


def test_schedules_that_are_too_many_for_their_slots_take_turns():
    text = "[agent]\nschedule_slots = 1\n" + "".join(schedule(name=n) for n in "abc")
    with World(text, job=Program(lasts=35)) as world:
        world.run(420)
        assert min(world.starts[name] for name in "abc") >= 3
        assert world.said("all schedule_slots were in use until the next was due")


@pytest.mark.parametrize(
    ("overlap", "expected", "at_once"),
    [
        ("skip", [60, 180, 300], 1),
        ("wait", [60, 140, 220, 300], 1),
        ("allow", [60, 120, 180, 240, 300], 2),
    ],
)
def test_a_run_that_overlaps(overlap, expected, at_once):
    with World(schedule(overlap=overlap), job=Program(lasts=80)) as world:
        world.run(330)
        assert ([int(at) for at in starts(world)], world.most_at_once) == (expected, at_once)


def test_a_late_run_never_starts_just_before_the_next():
    """Laravel would boot into the next minute, and run that one's tasks twice."""
    with World(schedule(overlap="allow"), job=Program(lasts=1)) as world:
        world.run(30)
        stop_for(world, 88)
        world.run(10)
        assert minutes(world) == [2]
        assert world.said("skipped the run of 2027-01-15 08:01 UTC")


def test_a_short_stop_is_made_up_for_once_and_the_rest_is_reported():
    with World(schedule(), job=Program(lasts=1)) as world:
        world.run(70)
        stop_for(world, 200)
        world.run(35)
        assert minutes(world) == [1, 4, 5]
        assert world.said("skipped 2 runs from 2027-01-15 08:02 UTC on: the agent was not running")
        assert world.status("tick")["schedule"]["missed"] == 2


@pytest.mark.parametrize(("stop", "runs"), [(3000, 1), (4000, 0)])
def test_a_nightly_job_is_not_made_up_in_the_middle_of_the_day(stop, runs):
    with World(schedule("1 8 * * *"), job=Program(lasts=1)) as world:
        world.run(10)
        stop_for(world, stop)
        world.run(10)
        assert world.starts["tick"] == runs
        assert len(world.status()["problems"]) == 1 - runs


def test_a_month_of_missed_minutes_is_one_line_and_one_run():
    with World(schedule(), job=Program(lasts=1)) as world:
        world.run(10)
        world.epoch += 30 * 86400
        world.run(10)
        assert world.starts["tick"] == len(world.said("skipped at least 199 runs")) == 1
        assert world.said("has finished the run of 2027-02-14 08:00 UTC")


@pytest.mark.parametrize(("back", "runs"), [(600, 1), (86400 * 365, 3)])
def test_a_step_back_repeats_nothing_unless_the_clock_had_been_far_out(back, runs):
    with World(schedule(), job=Program(lasts=1)) as world:
        world.run(70)
        world.epoch -= back
        world.run(120)
        assert world.starts["tick"] == runs


def test_the_timers_windows_miss_no_run_and_repeat_none():
    with World(
        "[agent]\ntimer_runtime = 7s\n" + schedule(), Service(timer=True), job=Program(lasts=1)
    ) as world:
        world.run(310)
        assert len(world.runner.exit_codes) > 15
        assert minutes(world) == list(range(1, 6))
        assert all(at % 60 < 2 for at in starts(world))


def test_a_pause_skips_quietly_and_its_last_run_is_made_up():
    with World(NOTIFY + schedule(), job=Program(lasts=1)) as world:
        world.command("pause", "tick")
        world.run(200)
        with pytest.raises(Refused, match="paused"):
            world.command("trigger", "tick")
        world.command("resume")
        world.run(45)
        assert minutes(world) == [3, 4]
        assert len(world.said("it is paused")) == 2
        assert (world.status()["problems"], world.notices) == ([], [])


def test_a_deploy_and_a_reload_let_a_run_finish():
    with World(schedule("1 8 * * *"), job=Program(lasts=100, on_stop="die")) as world:
        world.run(70)
        assert not world.command("restart", rolling=True)["workers"]
        assert not world.command("restart", kill_after=1)["workers"]
        world.configure(schedule("1 8 * * *", env="RELEASE=2", stop_timeout="1s"))
        world.command("reload")
        world.run(100)
        assert world.status("tick")["schedule"]["last"]["result"] == "succeeded"
        assert world.starts["tick"] == 1


def test_a_run_is_killed_by_name_and_that_is_logged():
    with World(schedule("1 8 * * *"), job=Program(lasts=1000)) as world:
        world.run(70)
        world.command("restart", "tick", kill_after=1)
        world.run(5)
        assert world.said("tick worker 1 gets SIGKILL")
        assert "was stopped" in world.status()["problems"][0]


def test_a_new_expression_begins_now():
    with World(schedule("0 0 1 1 *"), job=Program(lasts=1)) as world:
        world.run(150)
        world.configure(schedule())
        world.command("reload")
        world.run(40)
        assert (minutes(world), world.said("tick skipped")) == ([3], [])


@pytest.mark.parametrize(
    ("keys", "traits", "told"),
    [
        ({}, {"lasts": 1, "recycle_code": 3}, "ended with exit code 3"),
        ({}, {"lasts": 100}, "the run before it is still going"),
        ({"overlap": "allow", "timeout": "30s"}, {"lasts": 100, "on_stop": "die"}, "was stopped"),
        ({"overlap": "wait", "late_after": "10s"}, {"lasts": 75}, "is late"),
    ],
)
def test_one_bad_run_is_a_problem_and_a_notice(keys, traits, told):
    with World(NOTIFY + schedule(**keys), job=Program(**traits)) as world:
        world.run(61.5)
        world.programs["job"].lasts = 1
        world.run_until(lambda: world.status()["problems"], step=1)
        world.change("job", recycle_code=0)
        world.run_until(lambda: len(world.notices) == 2, within=900, step=1)
        (_, problem), (_, recovery) = world.notices
        assert told in problem["text"]
        assert (recovery["event"], world.status()["problems"]) == ("recovery", [])


def test_a_failure_outlasts_a_restart_until_a_triggered_run_succeeds():
    with World(schedule("1 8 * * *"), job=Program(lasts=1, recycle_code=1)) as world:
        world.run(70)
        stop_for(world, 200)
        assert world.status("tick")["health"] == "run_failed"
        world.change("job", recycle_code=0)
        world.command("trigger", "tick")
        world.run(2)
        assert world.status()["problems"] == []
        assert world.status("tick")["schedule"]["next"] == world.epoch + 86400 + 60


@pytest.mark.parametrize(("every_host", "expected"), [("no", [2, 0, 0]), ("yes", [2, 2, 2])])
def test_a_fleet_runs_it_once(every_host, expected):
    runs = []
    for member in (1, 2, 3):
        text = f"[agent]\nfleet_size = 3\nfleet_member = {member}\n"
        with World(text + schedule(every_host=every_host), job=Program(lasts=1)) as world:
            world.run(130)
            runs.append(world.starts["tick"])
            assert world.status()["problems"] == []
    assert runs == expected


@pytest.mark.parametrize(("cron", "buffer"), [("2 8 * * *", "200M"), ("* * * * *", "auto")])
def test_the_pool_makes_room_for_a_job_that_was_large_last_night(cron, buffer):
    """Also if it is one minute of Laravel's schedule, which is small at all other times."""
    text = f"[agent]\npool_size = 8\n[memory]\nfree_buffer = {buffer}\n" + MAIL + schedule(cron)
    job, work = Program(lasts=5, boot=1), Program(consumer=True, memory=100 * MIB, boot=0.5)
    with World(text, memory=1200 * MIB, job=job, work=work) as world:
        for night in range(2):
            began = world.now
            if night:
                world.send("mail", 300, seconds=5)
            world.run(119)
            assert world.working("mail") == 8 * night
            job.memory = 650 * MIB
            world.run_until(lambda: world.processes("tick"), within=10)
            world.run_until(lambda: not world.processes("tick"), within=20)
            job.memory = 20 * MIB
            world.run(began + (135 if night else 190) - world.now)
            if not night:
                stop_for(world, 0)
            world.epoch += 86400 - (world.now - began)
        assert (world.kernel.oom_kills, world.cuts, world.said("is held")) == (0, [], [])
        assert world.said("failed:") == []
        assert world.run_until(lambda: world.working("mail") == 8) < 15


def test_a_run_that_waits_behind_long_jobs_keeps_no_other_queue_waiting():
    small = "[consumer:reset]\nqueues = reset\ncommand = small\nmin = 0\n"
    text = (
        "[agent]\npool_size = 10\n"
        + MAIL
        + small
        + schedule("1 8 * * *", memory="650M", late_after="20s")
    )
    programs = {"work": Program(consumer=True, memory=100 * MIB), "small": Program(consumer=True)}
    with World(text, memory=1200 * MIB, job=Program(lasts=5), **programs) as world:
        world.send("mail", 8, seconds=100)
        world.run(65)
        assert world.drain(world.send("reset")) < 15
        world.run(20)
        assert "is late" in world.status()["problems"][0]
        assert world.status("tick")["waiting_for"] == "memory"
        assert world.runner.agent.pool.stats.state != "no_memory"  # or stats would shrink the pool
        world.run(25)
        assert (world.starts["tick"], world.cuts) == (1, [])


def test_a_run_that_can_never_fit_starts_as_it_would_under_cron():
    text = "[consumer:mail]\ncommand = work\n" + schedule(memory="5G")
    with World(text, memory=1200 * MIB, job=Program(lasts=1), work=Program(consumer=True)) as world:
        world.run(125)
        assert (minutes(world), world.starts["mail"]) == ([1, 2], 1)


def test_a_stored_file_of_version_1_opens_whole():
    text = schedule("30 7 * * *", "import") + schedule("0 5 * * *", "report")
    with World(text, job=Program(lasts=1)) as world:
        (world.directory / "state").mkdir()
        shutil.copy(FIXTURES / "schedules-version-1.json", world.directory / "state/schedules.json")
        world.run(5)
        made_up, cut_off = (world.status(name)["schedule"] for name in ("import", "report"))
        assert (made_up["last"]["due"], made_up["missed"]) == (world.epoch - 1800, 2)
        assert (cut_off["last"]["result"], world.starts["report"]) == ("interrupted", 0)
        assert "the agent or the host died" in world.status()["problems"][0]
        stored = json.loads((world.directory / "state/schedules.json").read_text())
        assert stored["schedules"]["import"]["sizes"]["07:30"]["size"] == 600 * MIB
